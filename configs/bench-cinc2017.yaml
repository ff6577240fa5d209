# The benchmark for CinC 2017's four classes. The folds depend on the records' names and classes alone.
name: bench-cinc2017
dataset: cinc2017
task: cinc2017
preprocess: [bandpass]
transform: sequence61s  # the longest record
model: cnn
evaluation: {name: inter-patient, folds: 10, dealing: sha256, seed: 0}
training: {epochs: 10, batch_size: 32, learning_rate: 1e-3}
seed: 0
reference: true
