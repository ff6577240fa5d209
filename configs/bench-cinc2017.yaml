# The benchmark for CinC 2017's four classes. The folds depend on the records' names and classes, and on which are copies.
name: bench-cinc2017
dataset: cinc2017
task: cinc2017
preprocess: [bandpass]
transform: sequence61s  # the longest record
model: contextnet
evaluation: {name: inter-patient, folds: 10, dealing: sha256, seed: 0}
training:
  # The budget: each fold's training records, ten times. Every stored network had the same.
  epochs: 10
  batch_size: 32
  # The recipe. Each baseline has its own learning rate and sampling; see docs/benchmarks.md.
  learning_rate: 1e-3
  sampling: sqrt
  optimizer: adamw
  weight_decay: 0.01
  schedule: one-cycle
  augment: {amplitude: 0.2, polarity: 0.5}  # no stretching, which would push a short record out of its padded sequence
  keep: last
  max_val_segments: 64  # only for the history
seed: 0
metric: cinc2017_score
reference: true
