dataset: {name: mitdb, path: mitdb}
task: form
transform: beats0.72s
model: majority
evaluation: holdout
