# A first look at MIT-BIH on a laptop. The short training understates every network.
name: mitdb-quick
dataset: mitdb
task: form
transform: beats0.72s
model: [majority, cnn]
evaluation: [inter-patient, intra-patient]
training: {epochs: 12, learning_rate: 1e-3}
---
dataset: mitdb
task: form
transform: beats0.72s
model: [majority, cnn, resnet, gruattnet, rtacnn]
evaluation: holdout
training: {epochs: 5, learning_rate: 1e-3, max_segments_per_epoch: 10240, max_val_segments: 2048}
engine: {threads: 1}
