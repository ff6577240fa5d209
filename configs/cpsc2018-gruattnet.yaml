# CPSC 2018 with the winning network on 12 leads. summary.csv has the official score and its four sub-scores.
name: cpsc2018-gruattnet
dataset: {name: cpsc2018, lead: all}
task: {name: cpsc2018, multi_label: true}  # so that records with several labels are tested too
transform: sequence30s
model: gruattnet
evaluation: {name: inter-patient, folds: 10}
training: {batch_size: 32}  # and otherwise the network's own recipe
seed: 0
