# CPSC 2020: signal quality, QRS detection, then a class for each beat. summary.csv has pvc_err and spb_err.
name: cpsc2020-events
dataset: cpsc2020
task: form
preprocess: [bandpass]
transform: {name: beats2.4s, peaks: detected}
model: {name: cnn, fs: 180}
evaluation: leave-one-patient-out
training: {epochs: 30, learning_rate: 1e-3, patience: 5, class_weights: sqrt, max_segments_per_epoch: 100000, max_val_segments: 30000}
seed: 0
