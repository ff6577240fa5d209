# The method of Zheng et al. (2020): their denoising chain, features of 12 leads, and the four merged rhythms.
name: chapman-xgboost
dataset: {name: arr10000, lead: all}
task: arr10000-merged
preprocess: [chapman]
transform: sequence10s
model: [majority, xgboost]
evaluation: {name: inter-patient, folds: 10}
seed: 0
