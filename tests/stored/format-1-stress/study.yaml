# The records and the noise are synthetic.
name: stored
dataset: {name: wfdb, path: ../format-1/records}
task: form
transform: beats0.72s
model: {name: sklearn, estimator: GaussianNB}
evaluation: {name: inter-patient, folds: 3}
stress: {noise: em, snr_db: [12, -6]}
