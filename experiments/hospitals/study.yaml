# LeadNet and a baseline, trained on PTB-XL and scored at other hospitals. page.py writes results_tables/hospitals/.
# The classes are rhythms, blocks and premature beats that all three databases label, chosen before any score was seen.
name: hospitals
dataset: {name: ptbxl, fs: 100, lead: all}
task:
  name: shared-diagnoses
  multi_label: true
  classes: {AFIB: AFIB, AFL: AFL, SBRAD: SBRAD, STACH: STACH, AVB1: AVB1, LBBB: LBBB, RBBB: RBBB, PAC: PAC, PVC: PVC}
transform: {name: windows2.5s, overlap: 0.5, standardise: training-set, aggregate: mean}
model: [leadnet, resnet1d_wang]  # each with its own recipe, and both with the budget of bench-ptbxl
evaluation: {name: predefined, test_fold: 10}
training: {crops_per_record: 1, epochs: 50, batch_size: 128, max_val_segments: 1024}
external: [arr10000, cinc2021]
thresholds: {sensitivity: 0.9}
metric: macro_auc
