import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl import InputError
from ecgdl.datasets import Annotation, MITBIHArrhythmia
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.labels import Task, load_task
from ecgdl.transforms import Beats, Episodes, Sequence, Windows, count_labels, segment
from tests.toys import Given, noise


def cut(transform, task, *records):
    corpus = load_corpus(Given({str(index): record for index, record in enumerate(records)}))
    return segment(corpus, load_task(task) if isinstance(task, str) else task, transform)


def names(segments):
    return [segments.classes[label] for label in segments.label]


def rhythms(*marks, end_sample=None):
    return Annotation(rhythm_samples=marks[::2], rhythm_labels=marks[1::2], end_sample=end_sample)


def test_beats_are_centred_and_the_rest_is_counted():
    beats = Annotation([-5, 49, 50, 300, 500, 950, 951], list("NNLVFAN"))
    segments = cut(Beats(1.0), "form", (noise(10), beats))
    assert segments.start_s.tolist() == [0.0, 2.5, 9.0]
    assert names(segments) == ["N", "VEB", "SVEB"]
    assert segments.skipped == {"label outside the task": 1, "beat too near an end of the record": 3}


def test_flat_and_missing_signal_is_left_out_but_a_short_gap_is_not():
    signal = noise(10)
    signal[150:250] = 0.3
    signal[380:420] = np.nan
    signal[600:605] = np.nan
    segments = cut(Beats(1.0), "form", (signal, Annotation([200, 201, 400, 470, 600], list("NNNVV"))))
    assert (segments.start_s + 0.5).round(2).tolist() == [2.01, 4.7, 6.0]
    assert segments.skipped == {"flat signal": 1, "missing signal": 1}


def test_a_form_window_takes_its_commonest_abnormal_class():
    beats = Annotation([10, 50, 90, 150, 200, 230, 260, 290, 450, 650, 700], list("NNNVAVVNFNN"))
    segments = cut(Windows(2.0, overlap=0), "form", (noise(8), beats))
    assert list(zip(segments.start_s, names(segments), strict=True)) == [(0, "VEB"), (2, "VEB"), (6, "N")]
    assert segments.skipped == {"window with no labelled beat": 1}


def test_a_rhythm_window_takes_the_class_that_covers_most_time():
    marks = rhythms(300, "(N", 650, "(AFIB", 950, "(P", 1250, "(N", end_sample=1450)
    segments = cut(Windows(2.0, overlap=0), "rhythm", (noise(18), marks))
    expected = [(2, "SINUS"), (4, "SINUS"), (6, "AFIB"), (8, "AFIB"), (12, "SINUS")]
    assert list(zip(segments.start_s, names(segments), strict=True)) == expected
    assert sum(segments.skipped.values()) == 4


def test_windows_overlap_by_half_unless_a_record_is_split():
    assert Windows(2.5).starts(10).tolist() == [0, 1.25, 2.5, 3.75, 5, 6.25, 7.5]
    assert Windows(2.5).disjoint().starts(10).tolist() == [0, 2.5, 5, 7.5]


def test_episodes_are_cropped_or_left_short():
    segments = cut(Episodes(3.0), "rhythm", (noise(10), rhythms(100, "(N", 600, "(AFIB", 700, "(P")))
    assert (segments.start_s.tolist(), segments.end_s.tolist()) == ([1, 6], [4, 7])
    assert names(segments) == ["SINUS", "AFIB"]


def test_a_recording_takes_its_one_abnormal_class():
    labels = [["RBBB", "PVC"], ["PAC", "PVC"], ["AFIB"], ["N"]]
    records = [(noise(4 + 4 * index, index), Annotation(labels=own)) for index, own in enumerate(labels)]
    segments = cut(Sequence(10), "form", *records)
    assert names(segments) == ["VEB", "N"]
    assert segments.end_s.tolist() == [4, 10]
    assert segments.skipped == {"recording with several classes": 1, "recording with no class of the task": 1}


def test_a_multi_label_recording_keeps_all_classes_and_its_first():
    task = Task("both", ("A", "V"), (("PAC",), ("PVC",)), multi_label=True)
    segments = cut(Windows(2), task, (noise(3), Annotation(labels=["PVC", "PAC"])))
    assert segments.per_recording
    assert segments.targets.tolist() == [[True, True]] * 2
    assert names(segments) == ["V", "V"]


@pytest.mark.parametrize(
    ("transform", "task", "annotation", "message"),
    [
        (Beats(1), "form", Annotation(labels=["PVC"]), "recording-level"),
        (Beats(1), "rhythm", rhythms(0, "(N"), "Use windows or episodes"),
        (Sequence(1), "form", Annotation([100], ["N"]), "Use beats or windows"),
        (Windows(1), "rhythm", Annotation([100], ["N"]), "has no labels in given"),
        (Windows(20), "form", Annotation([100], ["N"]), "shorter than a segment"),
    ],
)
def test_impossible_cuts_are_refused(transform, task, annotation, message):
    with pytest.raises(InputError, match=message):
        cut(transform, task, (noise(5), annotation))


@given(
    st.dictionaries(st.integers(0, 1999), st.sampled_from("NNAVF"), max_size=40),
    st.sampled_from([0.7, 2.5, 4.0]),
)
@pytest.mark.slow
def test_form_windows_match_a_literal_count(beats, seconds):
    beats = {**beats, 0: "N"}
    segments = cut(Windows(seconds), "form", (noise(20), Annotation(list(beats), list(beats.values()))))
    size, expected = round(seconds * 100), {}
    starts = range(0, 2000 - size + 1, size // 2)
    for start in starts:
        inside = [symbol for sample, symbol in beats.items() if start <= sample < start + size]
        if "A" in inside or "V" in inside:
            expected[start] = "SVEB" if inside.count("A") >= inside.count("V") else "VEB"
        elif "N" in inside:
            expected[start] = "N"
    assert dict(zip(np.round(segments.start_s * 100), names(segments), strict=True)) == expected
    assert len(segments) + sum(segments.skipped.values()) == len(starts)


def test_real_beats_and_rhythms(real_data):
    corpus = load_corpus(MITBIHArrhythmia(real_data / "mitdb"))
    assert count_labels(corpus, load_task("form"))[0] == {"N": 90631, "SVEB": 2781, "VEB": 7236}
    beats = segment(corpus, load_task("form"), Beats(0.72))
    assert len(beats) + sum(beats.skipped.values()) == 109494
    assert len(beats.patients) == 47
    windows = segment(corpus, load_task("rhythm-reduced"), Windows(2.5)).class_counts()
    assert windows["SINUS"] * 1.25 == pytest.approx(63327, rel=0.01)
    assert windows["AFIB"] * 1.25 == pytest.approx(7956, rel=0.01)
