# The CNN on MIT-BIH beats, for new patients, under the protocol of Merdjanovska and Rashkovska (2023).
name: mitdb-form
dataset: mitdb
task: form
transform: beats0.72s
model: [majority, cnn]
evaluation: {name: inter-patient, folds: 10}
training: {epochs: 100, batch_size: 128, optimizer: adam, learning_rate: 1e-4, schedule: constant, patience: 15, keep: best,
           weight_decay: null, global_clipnorm: null, sampling: null, refit_batch_norm: false, prior_bias: false}
seed: 0
