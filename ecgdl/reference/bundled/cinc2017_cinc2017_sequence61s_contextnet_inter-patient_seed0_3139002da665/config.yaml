dataset: {name: cinc2017, strict: false}
task: {name: cinc2017, multi_label: false}
transform: {name: sequence, duration_s: 61, standardise: true}
model:
  name: contextnet
  neighbours: 24
  simulated_records: 300
  inputs: [waveform, dominant, p_wave, rhythm]
  fs: 125
evaluation: {name: inter-patient, folds: 10, seed: 0, dealing: sha256}
training:
  epochs: 10
  batch_size: 32
  learning_rate: 0.001
  patience: 15
  class_weights: null
  schedule: one-cycle
  max_segments_per_epoch: null
  max_val_segments: 64
  augment: {amplitude: 0.2, polarity: 0.5}
  keep: last
  optimizer: {name: adamw}
  weight_decay: 0.01
  sampling: sqrt
  loss: null
  label_smoothing: null
  clipnorm: null
  global_clipnorm: null
  clipvalue: null
  warmup_epochs: null
  monitor: null
  crops_per_record: null
  refit_batch_norm: null
seed: 0
preprocess:
- {name: bandpass, low_hz: 0.67, high_hz: 50, order: 2}
engine: {threads: 1}
