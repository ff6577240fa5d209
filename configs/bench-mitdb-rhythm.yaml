# The benchmark for MIT-BIH rhythms, on new patients. Each list tests once, and the one above it validates.
name: bench-mitdb-rhythm
dataset: mitdb
task: rhythm-reduced
preprocess: [bandpass]
transform: windows10s
model: cnn
evaluation:
  name: inter-patient
  records:
    - [117, 122, 217, 234]
    - [111, 123, 219, 220, 232]
    - [121, 200, 201, 202, 205]
    - [112, 124, 228, 231]
    - [101, 107, 108, 215]
    - [100, 104, 113, 119, 213, 221]
    - [106, 109, 203, 209, 223, 233]
    - [102, 103, 116, 212]
    - [114, 208, 214, 222]
    - [105, 115, 118, 207, 210, 230]
training:
  # The budget: 25,600 windows in each fold. Every stored baseline had the same.
  epochs: 10
  max_segments_per_epoch: 2560
  batch_size: 32
  # The recipe. Each baseline has its own learning rate and sampling; see docs/benchmarks.md.
  learning_rate: 5e-3
  sampling: sqrt
  optimizer: adamw
  weight_decay: 0.01
  schedule: one-cycle
  augment: true
  keep: last  # the loss of a few validation patients is too erratic to stop by
  max_val_segments: 64  # only for the history
seed: 0
reference: true
