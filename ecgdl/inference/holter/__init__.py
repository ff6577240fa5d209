"""The bundled Holter model: from any number of leads to beats, their classes and episodes of arrhythmia.

The detector reads the waveform, and finds the beats. The labeller reads a row of measurements for each beat, and names
it. Three far smaller networks find ventricular rhythms and atrial flutter. experiments/holter trains them all.
"""
