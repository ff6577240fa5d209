dataset: {name: arr10000, strict: false, path: arr10000-1194, lead: all}
task: {name: arr10000-merged, multi_label: false}
transform: {name: sequence, duration_s: 10, standardise: true}
model: {name: xgboost, trees: 500, depth: 5, learning_rate: 0.05, patience: 30, fs: 500}
evaluation: {name: inter-patient, folds: 10}
training: {epochs: 100, batch_size: 128, learning_rate: 0.0001, patience: 15, class_weights: null, schedule: constant,
  max_segments_per_epoch: null, max_val_segments: null, augment: null, keep: null, optimizer: null, loss: null, label_smoothing: null,
  weight_decay: null, clipnorm: null, global_clipnorm: null, clipvalue: null, warmup_epochs: null, monitor: null, sampling: null,
  crops_per_record: null}
seed: 0
preprocess:
- {name: chapman}
engine: {threads: 1}
