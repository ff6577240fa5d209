# The records are synthetic.
name: stored
dataset: {name: wfdb, path: records}
task: form
transform: beats0.72s
model: [majority, {name: cnn, fs: 40}]
evaluation: {name: inter-patient, folds: 3}
training: {epochs: 12, batch_size: 16, learning_rate: 3e-3}
