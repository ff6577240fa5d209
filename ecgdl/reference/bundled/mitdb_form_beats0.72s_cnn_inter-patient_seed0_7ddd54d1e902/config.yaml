dataset: {name: mitdb, strict: false, exclude_paced: false}
task: {name: form, multi_label: false}
transform: {name: beats, duration_s: 0.72, standardise: true, peaks: annotated}
model: {name: cnn, fs: 360}
evaluation:
  name: inter-patient
  folds: 10
  records:
  - ['116', '213', '223', '234']
  - ['103', '201', '202', '208', '219']
  - ['111', '124', '203', '222']
  - ['118', '210', '214', '230']
  - ['119', '122', '207', '215']
  - ['109', '112', '217', '220', '228']
  - ['102', '104', '106', '114', '117', '121', '231']
  - ['100', '105', '205', '233']
  - ['108', '113', '123', '200', '209']
  - ['101', '107', '115', '212', '221', '232']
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
seed: 0
preprocess:
- {name: bandpass, low_hz: 0.67, high_hz: 50, order: 2}
engine: {threads: 1}
