dataset: {name: beat-rows, path: rows, fs: 100, units: mV}
task: labels
transform: sequence1s
model: majority
evaluation: {name: inter-patient, folds: 3}
