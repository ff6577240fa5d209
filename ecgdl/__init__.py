"""Compare ECG arrhythmia classifiers on patients they have never seen."""
