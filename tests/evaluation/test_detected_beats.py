import numpy as np

from ecgdl.evaluation.detected_beats import UNSCORED, count_detected_beats
from ecgdl.evaluation.metrics import FN, FP, TP


def test_missed_unlabelled_and_false_beats_count_against_the_model():
    # In order: right, confused, missed, outside the classes, unlabelled, and one that is no beat.
    true_samples, true_classes = np.array([100, 200, 300, 400, 500]), np.array([0, 1, 1, UNSCORED, 0])
    samples = np.array([103, 198, 400, 500, 650])
    answers = np.array([[1, 0], [1, 0], [0, 1], [0, 0], [0, 1]], bool)

    counts = count_detected_beats(true_samples, true_classes, samples, answers, fs=100)

    assert counts[:, [TP, FP, FN]].tolist() == [[1, 1, 1], [0, 1, 2]]
