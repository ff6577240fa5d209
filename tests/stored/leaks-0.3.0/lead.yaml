dataset: {name: table, path: first, fs: 100, units: uV, lead: I}
task: labels
transform: sequence1s
model: majority
evaluation:
  name: cross-database
  test: {name: table, path: others, fs: 100, units: uV}
