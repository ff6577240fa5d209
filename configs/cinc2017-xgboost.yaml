# CinC 2017 from interpretable features of the one lead. summary.csv has the challenge's score.
name: cinc2017-xgboost
dataset: cinc2017
task: cinc2017
preprocess: [bandpass]
transform: sequence61s  # the longest record; xgboost never sees the padding
model: [majority, xgboost]
evaluation: {name: inter-patient, folds: 10}
seed: 0
