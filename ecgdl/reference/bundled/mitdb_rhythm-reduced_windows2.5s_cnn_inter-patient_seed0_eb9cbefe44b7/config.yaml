dataset: {name: mitdb, strict: false, exclude_paced: false}
task: {name: rhythm-reduced, multi_label: false}
transform: {name: windows, duration_s: 2.5, standardise: true, overlap: 0.5, aggregate: vote}
model: {name: cnn, fs: 360}
evaluation:
  name: inter-patient
  folds: 10
  records:
  - ['117', '122', '217', '234']
  - ['111', '123', '219', '220', '232']
  - ['121', '200', '201', '202', '205']
  - ['112', '124', '228', '231']
  - ['101', '107', '108', '215']
  - ['100', '104', '113', '119', '213', '221']
  - ['106', '109', '203', '209', '223', '233']
  - ['102', '103', '116', '212']
  - ['114', '208', '214', '222']
  - ['105', '115', '118', '207', '210', '230']
training:
  epochs: 10
  batch_size: 64
  learning_rate: 0.005
  patience: 15
  class_weights: null
  schedule: one-cycle
  max_segments_per_epoch: 10240
  max_val_segments: 64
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
seed: 0
preprocess:
- {name: bandpass, low_hz: 0.67, high_hz: 50, order: 2}
engine: {threads: 1}
