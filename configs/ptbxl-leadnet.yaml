# LeadNet on all 71 statements of PTB-XL, at its own budget. For the superclasses, add --set task=ptbxl-superdiagnostic.
name: ptbxl-leadnet
dataset: {name: ptbxl, fs: 100, lead: all}
task: ptbxl-all
transform: {name: windows2.5s, overlap: 0.5, standardise: training-set, aggregate: mean}
model: leadnet
evaluation: {name: predefined, test_fold: 10}
training:
  crops_per_record: 1
  epochs: 100
  batch_size: 128
  augment: {drop_leads: 0.6}
  max_val_segments: 1024  # only for the history: no epoch is chosen by it, and scores use all
seed: 0
metric: macro_auc
