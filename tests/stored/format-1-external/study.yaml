# The records are synthetic.
name: stored
dataset: {name: wfdb, path: ../format-1/records, records: [s000, s001, s002, s003]}
task: {name: form, multi_label: true}
transform: beats0.72s
model: {name: ensemble, of: [{name: xgboost, trees: 6, depth: 2}, majority]}
evaluation: {name: holdout, test: [s000], val: [s001]}
training: {class_weights: balanced}
external: [{dataset: {name: wfdb, path: ../format-1/records, records: [s004, s005]}, label: others}]
thresholds: {sensitivity: 0.9}
