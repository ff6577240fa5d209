"""Detected peaks: missed and false beats count against the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from ecgdl import Experiment
from ecgdl.datasets import Annotation, Dataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.labels import load_task
from ecgdl.transforms import Beats, segment

FS = 400
DETECTED = Beats(0.72, peaks="detected")


def pulses(seconds, seed=0):
    """A beat on every whole second."""
    time = np.arange(seconds * FS) / FS
    beats = np.exp(-0.5 * (((time + 0.5) % 1 - 0.5) / 0.012) ** 2) * (np.abs(time - seconds / 2) < seconds / 2 - 0.5)
    return beats + np.random.default_rng(seed).normal(0, 0.01, len(time))


def cut(signal, annotation):
    dataset = Dataset.from_arrays([signal], [annotation], FS, check_annotations=False)  # marks are off on purpose
    return segment(load_corpus(dataset), load_task("form"), DETECTED)


def marks(labels):
    return Annotation(beat_samples=[round(at * FS) for at in labels], beat_labels=list(labels.values()))


def test_each_kind_of_beat():
    labels = {1: "N", 2.15: "V", 3.1525: "A", 5: "F", 5.5: "V", 6: "N", 6.5: "F", 7: "N"}
    segments = cut(pulses(8), marks(labels))
    rows = zip((segments.start_s + 0.36).round(4), segments.label, segments.missed, strict=True)
    assert list(rows) == [
        (1, 0, False),
        (2, 2, False),  # at 150 ms, and cut where it was detected
        (3, -1, False),  # one sample beyond: a false beat
        (3.1525, 1, True),  # and a missed one
        (4, -1, False),
        (5.5, 2, True),
        (6, 0, False),
        (7, 0, False),
    ]
    assert segments.skipped == {"label outside the task": 2}


def test_beats_in_unreadable_stretches_are_missed_not_dropped():
    signal = pulses(30)
    signal[round(9.5 * FS) : round(14.5 * FS)] = 0
    signal[round(19.5 * FS) : round(20.9 * FS)] = np.nan
    segments = cut(signal, marks(dict.fromkeys(range(1, 30), "N")))
    assert len(segments) == 29 and not segments.skipped
    assert (segments.start_s[segments.missed] + 0.36).round().tolist() == [10, 11, 12, 13, 14, 20, 21]


def test_detections_are_not_judged_in_flutter_or_after_the_annotation_ends():
    annotation = replace(
        marks({1: "N", 2: "V", 6: "N"}),
        rhythm_samples=[1000, 2200],
        rhythm_labels=["(VFL", "(N"],
        end_sample=2500,
    )
    segments = cut(pulses(9), annotation)
    assert segments.label.tolist() == [0, 2, 0]
    assert segments.skipped == {"detection where beats are not annotated": 5}


def summary(dataset, folder):
    Experiment(dataset, "form", DETECTED, "majority", "leave-one-patient-out").run(folder, jobs=0, report=False)
    return pd.read_csv(folder / "summary.csv").iloc[0]


def test_the_scores_of_a_run(tmp_path):
    # Each record: 7 N and 1 V found, 1 N missed, 1 false beat. The model always answers N.
    annotation = marks({**dict.fromkeys([1, 2, 3, 4, 4.5, 5, 6, 7], "N"), 8: "V"})
    row = summary(Dataset.from_arrays([pulses(10, seed) for seed in range(3)], [annotation] * 3, FS), tmp_path)
    assert (row["qrs_sensitivity"], row["qrs_positive_predictivity"]) == pytest.approx((8 / 9, 8 / 9))
    assert row["macro_f1"] == pytest.approx((2 * 7 / (8 + 9) + 0) / 2)
    assert (row["pvc_err"], row["spb_err"]) == (15, 0)


def test_cpsc2020_takes_its_normal_beats_from_the_detector(tmp_path):
    for number in (1, 2, 3):
        savemat(tmp_path / f"A0{number}.mat", {"ecg": pulses(10, number)[:, None]})
        savemat(tmp_path / f"R0{number}.mat", {"ref": {"V_ref": np.c_[[801, 1801]], "S_ref": np.c_[[2401]]}})
    row = summary({"name": "cpsc2020", "path": tmp_path}, tmp_path / "run")
    assert (row["test_items"], row["pvc_err"], row["spb_err"]) == (3 * 10, 3 * 10, 3 * 5)
    assert "qrs_sensitivity" not in row
