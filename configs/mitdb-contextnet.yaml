# ecgdl's own network on MIT-BIH beats, for new patients. These settings were chosen on DS1 alone.
name: mitdb-contextnet
dataset: mitdb
task: form
preprocess: [bandpass]
transform: beats2.4s
model: contextnet
evaluation: {name: inter-patient, folds: 10}
training:
  epochs: 10
  learning_rate: 3e-3
  schedule: cosine
  keep: last  # the loss of a few validation patients is too erratic to stop by
  max_segments_per_epoch: 12800
  max_val_segments: 1024
  class_weights: {SVEB: 0.5}  # the simulated records make SVEB far commoner than it is
  augment: true
seed: 0
