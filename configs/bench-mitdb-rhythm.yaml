# The benchmark for MIT-BIH rhythms, on new patients. Each list tests once, and the one above it validates.
name: bench-mitdb-rhythm
dataset: mitdb
task: rhythm-reduced
transform: windows10s
model: cnn
evaluation:
  name: inter-patient
  records:
    - [117, 122, 217, 234]
    - [111, 123, 219, 220, 232]
    - [121, 200, 201, 202, 205]
    - [112, 124, 228, 231]
    - [101, 107, 108, 215]
    - [100, 104, 113, 119, 213, 221]
    - [106, 109, 203, 209, 223, 233]
    - [102, 103, 116, 212]
    - [114, 208, 214, 222]
    - [105, 115, 118, 207, 210, 230]
training: {epochs: 10, learning_rate: 1e-3}
seed: 0
reference: true
