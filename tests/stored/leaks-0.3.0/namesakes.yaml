dataset: {name: table, path: first, fs: 100, units: uV}
task: labels
transform: sequence1s
model: majority
evaluation:
  name: cross-database
  test: {name: table, path: second, fs: 100, units: uV}
