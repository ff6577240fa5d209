# A small study on synthetic ECG, which needs no download.
name: demo
dataset: synthetic
task: form
transform: [beats0.72s, beats2.4s]
model: [majority, cnn]
evaluation: {name: inter-patient, folds: 5}
training: {epochs: 12, learning_rate: 1e-3, patience: 4}
seed: 0
