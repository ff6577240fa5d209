# CinC 2017 from the waveform and the detected beats. These settings were chosen on A00001 to A04000.
name: cinc2017-contextnet
dataset: cinc2017
task: cinc2017
preprocess: [bandpass]
transform: sequence61s
model: contextnet
evaluation: {name: inter-patient, folds: 10}
training: {epochs: 10, batch_size: 32, learning_rate: 3e-3, schedule: cosine, keep: last, max_val_segments: 256, augment: {amplitude: 0.2}}
seed: 0
