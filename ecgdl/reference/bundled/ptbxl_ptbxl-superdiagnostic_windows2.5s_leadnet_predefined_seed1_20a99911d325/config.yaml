dataset: {name: ptbxl, strict: false, lead: all, fs: 100}
task: {name: ptbxl-superdiagnostic, multi_label: true, keep_negatives: false, lead: null}
transform: {name: windows, duration_s: 2.5, standardise: training-set, overlap: 0.5, aggregate: mean}
model: {name: leadnet, width: 128, depth: 3, dropout: 0.15, fs: 100}
evaluation: {name: predefined, test_fold: 10}
training:
  epochs: 50
  batch_size: 128
  learning_rate: 0.005
  patience: 15
  class_weights: null
  schedule: one-cycle
  max_segments_per_epoch: null
  max_val_segments: 1024
  augment: {drop_leads: 0.6}
  keep: last
  optimizer:
    name: muon
    exclude_layers: [logits]
  loss: {name: crossentropy}
  weight_decay: 0.1
  crops_per_record: 1
  prior_bias: true
  label_smoothing: null
  clipnorm: null
  global_clipnorm: null
  clipvalue: null
  warmup_epochs: null
  monitor: null
  sampling: null
  refit_batch_norm: null
  encoder_learning_rate: null
seed: 1
engine: {threads: 1}
