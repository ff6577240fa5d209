dataset: {name: svdb, strict: false}
task: {name: form, multi_label: false}
transform: {name: beats, duration_s: 2.4, standardise: true, peaks: annotated}
model: {name: cnn, fs: 360}
evaluation: {name: inter-patient, folds: 10, seed: 0, dealing: sha256}
training:
  epochs: 10
  batch_size: 64
  learning_rate: 0.005
  patience: 15
  class_weights: null
  schedule: one-cycle
  max_segments_per_epoch: 10240
  max_val_segments: 256
  augment: {amplitude: 0.2, noise: 0.1, wander: 0.3, stretch: 0.15, shift_s: 0.02, polarity: 0.5}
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
  prior_bias: null
  encoder_learning_rate: null
seed: 0
preprocess:
- {name: bandpass, low_hz: 0.67, high_hz: 50, order: 2}
engine: {threads: 1}
