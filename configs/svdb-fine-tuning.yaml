# How many patients does a new database need? The bundled model, fine-tuned, against the same network from nothing.
name: svdb-fine-tuning
dataset: svdb
task: form
preprocess: [bandpass]
transform: beats2.4s
model: [{name: pretrained, simulated_records: 300}, contextnet]
evaluation: {name: inter-patient, folds: 5, seed: 0}
train_share: [0.1, 0.3, 1]
training:  # as in mitdb-contextnet
  epochs: 10
  schedule: cosine
  keep: last
  max_segments_per_epoch: 12800
  max_val_segments: 1024
  class_weights: {SVEB: 0.5}
  augment: true
tune:  # fine-tuning may want a lower rate, so both models get the same choice
  training.learning_rate: [5e-4, 3e-3]
