dataset: {name: ptbxl, strict: false, lead: all, fs: 100}
task: {name: ptbxl-all, multi_label: true, keep_negatives: false, lead: null}
transform: {name: windows, duration_s: 2.5, standardise: training-set, overlap: 0.5, aggregate: max}
model: {name: xresnet1d101, initial_weights: benchmark, fs: 100}
evaluation: {name: predefined, test_fold: 10}
training:
  epochs: 50
  batch_size: 128
  learning_rate: 0.01
  patience: 15
  class_weights: null
  schedule: one-cycle
  max_segments_per_epoch: null
  max_val_segments: 1024
  augment: null
  keep: last
  optimizer: {name: adamw}
  loss: {name: crossentropy}
  weight_decay: 0.01
  crops_per_record: 1
  label_smoothing: null
  clipnorm: null
  global_clipnorm: null
  clipvalue: null
  warmup_epochs: null
  monitor: null
  sampling: null
  refit_batch_norm: null
  prior_bias: null
  encoder_learning_rate: null
seed: 0
engine: {threads: 1}
