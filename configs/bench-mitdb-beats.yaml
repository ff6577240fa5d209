# The benchmark for MIT-BIH beats (N, SVEB, VEB), on new patients. Each list tests once, and the one above it validates.
name: bench-mitdb-beats
dataset: mitdb
task: form
transform: beats2.4s
model: cnn
evaluation:
  name: inter-patient
  records:
    - [116, 213, 223, 234]
    - [103, 201, 202, 208, 219]
    - [111, 124, 203, 222]
    - [118, 210, 214, 230]
    - [119, 122, 207, 215]
    - [109, 112, 217, 220, 228]
    - [102, 104, 106, 114, 117, 121, 231]
    - [100, 105, 205, 233]
    - [108, 113, 123, 200, 209]
    - [101, 107, 115, 212, 221, 232]
training: {epochs: 10, learning_rate: 1e-3}
seed: 0
reference: true
