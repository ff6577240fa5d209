dataset:
  name: combined
  of:
  - {name: mitdb, strict: false, exclude_paced: false}
  - {name: svdb, strict: false}
task: {name: form, multi_label: false}
transform: {name: beats, duration_s: 2.4, standardise: true, peaks: annotated}
model: {name: lda, fs: 125}
evaluation:
  name: inter-patient
  folds: 10
  patients:
  - [mitdb/103, mitdb/104, mitdb/114, mitdb/124, mitdb/212, svdb/803, svdb/825, svdb/852, svdb/854, svdb/860, svdb/882,
    svdb/890, svdb/891]
  - [mitdb/113, mitdb/117, mitdb/123, mitdb/205, mitdb/231, svdb/805, svdb/851, svdb/867, svdb/868, svdb/877, svdb/881,
    svdb/883, svdb/894]
  - [mitdb/115, mitdb/219, mitdb/221, mitdb/228, mitdb/234, svdb/807, svdb/820, svdb/829, svdb/870, svdb/871, svdb/885,
    svdb/889, svdb/893]
  - [mitdb/107, mitdb/118, mitdb/201, mitdb/220, mitdb/233, svdb/804, svdb/811, svdb/812, svdb/846, svdb/850, svdb/862,
    svdb/863, svdb/869]
  - [mitdb/102, mitdb/108, mitdb/122, mitdb/207, mitdb/213, svdb/800, svdb/808, svdb/823, svdb/845, svdb/847, svdb/878,
    svdb/884, svdb/892]
  - [mitdb/106, mitdb/112, mitdb/121, mitdb/203, mitdb/230, svdb/806, svdb/809, svdb/841, svdb/849, svdb/857, svdb/865,
    svdb/872]
  - [mitdb/105, mitdb/208, mitdb/209, mitdb/215, mitdb/217, svdb/828, svdb/843, svdb/844, svdb/856, svdb/861, svdb/887,
    svdb/888]
  - [mitdb/100, mitdb/109, mitdb/200, mitdb/223, svdb/802, svdb/821, svdb/824, svdb/827, svdb/864, svdb/874, svdb/876,
    svdb/880]
  - [mitdb/101, mitdb/119, mitdb/214, mitdb/232, svdb/801, svdb/840, svdb/842, svdb/848, svdb/853, svdb/858, svdb/866,
    svdb/875]
  - [mitdb/111, mitdb/116, mitdb/210, mitdb/222, svdb/810, svdb/822, svdb/826, svdb/855, svdb/859, svdb/873, svdb/879,
    svdb/886]
training:
  epochs: 10
  batch_size: 64
  learning_rate: 0.005
  patience: 15
  class_weights: sqrt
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
