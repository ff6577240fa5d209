dataset: {name: wfdb, strict: false, path: records, annotator: atr}
task: {name: form, multi_label: false}
transform: {name: beats, duration_s: 0.72, standardise: true, peaks: annotated}
model: {name: majority, fs: 100}
evaluation: {name: inter-patient, folds: 3}
training: {epochs: 12, batch_size: 16, learning_rate: 0.003, patience: 15, class_weights: null, schedule: constant, max_segments_per_epoch: null,
  max_val_segments: null, optimizer: null, loss: null, label_smoothing: null, weight_decay: null, clipnorm: null, global_clipnorm: null,
  clipvalue: null, warmup_epochs: null, monitor: null, sampling: null, crops_per_record: null}
seed: 0
