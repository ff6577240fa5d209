# The records are synthetic.
name: stored
dataset: {name: wfdb, path: ../format-1/records}
task: form
transform: beats0.72s
model: [majority, "nets.py:Half", {name: cnn, fs: 40}]
evaluation: {name: holdout, val: [s001], test: [s000]}
training: {epochs: 1, batch_size: 16}
