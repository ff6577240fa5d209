# MIT-BIH beats as they are labelled in use: missed and false beats count against the model.
# `ecgdl run` scores it on unseen patients, and `ecgdl train` makes a model for `ecgdl predict`.
name: mitdb-detected
dataset: mitdb
task: form
preprocess: [bandpass]
transform: {name: beats2.4s, peaks: detected}
model: {name: cnn, fs: 180}
evaluation: {name: inter-patient, folds: 10}
training: {epochs: 15, learning_rate: 1e-3, patience: 4, class_weights: sqrt}
seed: 0
