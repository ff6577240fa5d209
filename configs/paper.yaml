# The study of Merdjanovska and Rashkovska (2023): its figures 3 and 4, in 140 experiments of 10 folds.
# Each `training` is the paper's protocol, in place of the networks' own recipes.
# `ecgdl run paper --dry-run` lists the data that is missing.
name: paper

# Figure 3a and 3c: form, on databases with labelled beats.
dataset: [mitdb, svdb, incartdb]
task: form
transform: [beats0.72s, beats2.4s, windows2.5s, windows10s]
model: [majority, cnn, resnet, gruattnet, rtacnn]
evaluation: {name: inter-patient, folds: 10}
training: {epochs: 100, batch_size: 128, optimizer: adam, learning_rate: 1e-4, schedule: constant, patience: 15, keep: best,
           weight_decay: null, global_clipnorm: null, sampling: null, refit_batch_norm: false, prior_bias: false}
---
# Figure 3b and 3d: form, on databases with labelled recordings.
dataset: [arr10000, {name: ptbxl, fs: 500}, cpsc2018]
task: form
transform: [windows2.5s, sequence10s]
model: [majority, cnn, resnet, gruattnet, rtacnn]
evaluation: {name: inter-patient, folds: 10}
training: {epochs: 100, batch_size: 128, optimizer: adam, learning_rate: 1e-4, schedule: constant, patience: 15, keep: best,
           weight_decay: null, global_clipnorm: null, sampling: null, refit_batch_norm: false, prior_bias: false}
---
# Figure 4a and 4c: three rhythms, on databases with labelled episodes.
dataset: [mitdb, afdb, ltafdb]
task: rhythm-reduced
transform: [windows2.5s, windows10s]
model: [majority, cnn, resnet, gruattnet, rtacnn]
evaluation: {name: inter-patient, folds: 10}
training: {epochs: 100, batch_size: 128, optimizer: adam, learning_rate: 1e-4, schedule: constant, patience: 15, keep: best,
           weight_decay: null, global_clipnorm: null, sampling: null, refit_batch_norm: false, prior_bias: false}
---
# Figure 4b and 4d: six rhythms, on databases with labelled recordings.
dataset: [arr10000, {name: ptbxl, fs: 500}]
task: rhythm
transform: [windows2.5s, sequence10s]
model: [majority, cnn, resnet, gruattnet, rtacnn]
evaluation: {name: inter-patient, folds: 10}
training: {epochs: 100, batch_size: 128, optimizer: adam, learning_rate: 1e-4, schedule: constant, patience: 15, keep: best,
           weight_decay: null, global_clipnorm: null, sampling: null, refit_batch_norm: false, prior_bias: false}
