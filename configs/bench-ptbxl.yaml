# The PTB-XL benchmark of Strodthoff et al. (2021), on its five diagnostic superclasses. See docs/benchmarks.md.
# For another task, add --set task=ptbxl-all. For a copy or a sample elsewhere, add --set dataset.path=FOLDER.
name: bench-ptbxl
dataset: {name: ptbxl, fs: 100, lead: all}
task: ptbxl-superdiagnostic
transform: {name: windows2.5s, overlap: 0.5, standardise: training-set, aggregate: max}
model: resnet1d_wang
evaluation: {name: predefined, test_fold: 10}
training:
  crops_per_record: 1
  epochs: 50
  batch_size: 128
  loss: crossentropy
  optimizer: adamw
  weight_decay: 0.01
  learning_rate: 0.01
  schedule: one-cycle
  keep: last
  max_val_segments: 1024  # only for the history: no epoch is chosen by it, and scores use all
seed: [0, 1, 2]  # on one split, one seed would compare two fits and not two methods
metric: macro_auc
reference: true
