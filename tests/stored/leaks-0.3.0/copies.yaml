dataset: {name: table, path: copied, fs: 100, units: uV}
task: labels
transform: sequence1s
model: majority
evaluation: {name: inter-patient, folds: 3}
