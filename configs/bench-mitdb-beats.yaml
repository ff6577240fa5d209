# The benchmark for MIT-BIH beats (N, SVEB, VEB), on new patients. Each list tests once, and the one above it validates.
name: bench-mitdb-beats
dataset: mitdb
task: form
preprocess: [bandpass]
transform: beats2.4s
model: cnn
evaluation:
  name: inter-patient
  records:
    - [116, 213, 223, 234]
    - [103, 201, 202, 208, 219]
    - [111, 124, 203, 222]
    - [118, 210, 214, 230]
    - [119, 122, 207, 215]
    - [109, 112, 217, 220, 228]
    - [102, 104, 106, 114, 117, 121, 231]
    - [100, 105, 205, 233]
    - [108, 113, 123, 200, 209]
    - [101, 107, 115, 212, 221, 232]
training:
  # The budget: 102,400 beats in each fold. Every stored baseline had the same.
  epochs: 10
  max_segments_per_epoch: 10240
  batch_size: 64
  # The recipe. Each baseline has its own learning rate and sampling; see docs/benchmarks.md.
  learning_rate: 5e-3
  sampling: sqrt
  optimizer: adamw
  weight_decay: 0.01
  schedule: one-cycle
  augment: true
  keep: last  # the loss of a few validation patients is too erratic to stop by
  max_val_segments: 256  # only for the history
seed: 0
reference: true
