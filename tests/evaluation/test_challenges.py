"""Hand-worked cases of the three challenge scores, and event matching against a general solver."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import f1_score

from ecgdl.datasets import CPSC2020
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.evaluation.challenges.cinc2017 import CINC2017_CLASSES, cinc2017_score
from ecgdl.evaluation.challenges.columns import challenge_columns
from ecgdl.evaluation.challenges.cpsc2018 import CPSC2018_CLASSES, cpsc2018_score
from ecgdl.evaluation.challenges.cpsc2020 import cpsc2020_counts, cpsc2020_error
from ecgdl.evaluation.challenges_files import score_files
from ecgdl.labels import load_task
from ecgdl.processing.events import EventCounts, match_events

EVENTS = st.lists(st.integers(0, 600), max_size=14)


@given(EVENTS, EVENTS)
def test_matching_is_one_to_one_and_as_large_as_can_be(reference, detected):
    in_reach = np.abs(np.subtract.outer(reference, detected)) <= 60
    left, right = match_events(reference, detected, 400)
    assert in_reach[left, right].all()
    assert len(set(left)) == len(set(right)) == len(left) == in_reach[linear_sum_assignment(in_reach, True)].sum()


def test_the_nearer_rival_is_matched():
    assert np.array(match_events([1000], [950, 1005, 1050], 400)).tolist() == [[0], [1]]
    assert np.array(match_events([1050, 950], [1005], 400)).tolist() == [[0], [0]]


@pytest.mark.parametrize(
    ("reference", "answers", "counts", "error"),
    [
        ([1000, 2000], [1060, 1940], (2, 0, 0), 0),  # at 150 ms
        ([1000, 2000], [1061, 1939], (0, 2, 2), 12),  # one sample beyond
        ([1000], [990, 1010], (1, 0, 1), 1),  # two answers for one beat
        ([1000, 1100], [1050], (1, 1, 0), 5),  # one answer between two beats
        ([], [500, 900], (0, 0, 2), 2),  # no references
        ([79, 3920], [], (0, 0, 0), 0),  # inside the first and last 0.2 s
        ([80, 3919], [], (0, 2, 0), 10),  # just outside them
        ([40], [40], (0, 0, 1), 1),  # an answer for an ignored reference
    ],
)
def test_cpsc2020_cases(reference, answers, counts, error):
    found = cpsc2020_counts(reference, answers, 4000, 400)
    assert (found, cpsc2020_error(found)) == (EventCounts(*counts), error)


def test_cpsc2018_multi_label_hit_and_miss():
    # A hit on a second label counts at (RBBB, RBBB); a miss counts at (PAC, STE).
    reference = [[name] for name in CPSC2018_CLASSES] + [["AF", "RBBB"], ["PAC", "STD"], ["LBBB"]]
    result = cpsc2018_score(reference, [*CPSC2018_CLASSES, "RBBB", "STE", "RBBB"])
    assert list(result.f1.values()) == pytest.approx([1, 1, 1, 2 / 3, 4 / 5, 2 / 3, 1, 1, 2 / 3])
    assert result.score == pytest.approx(7.8 / 9)
    assert result.groups == pytest.approx({"f_af": 1, "f_block": 8 / 10, "f_pc": 4 / 5, "f_st": 4 / 5})


def test_cinc2017_agrees_with_scikit_learn():
    reference, answers = np.random.default_rng(0).choice(CINC2017_CLASSES, (2, 200)).tolist()
    expected = f1_score(reference, answers, labels=CINC2017_CLASSES[:3], average="macro")
    assert cinc2017_score(reference, answers).score == pytest.approx(expected)


def test_the_classes_are_those_of_the_bundled_tasks():
    assert (load_task("cinc2017").classes, load_task("cpsc2018").classes) == (
        CINC2017_CLASSES,
        CPSC2018_CLASSES,
    )


def scored(tmp_path, challenge, reference, answers, encoding="utf-8"):
    (tmp_path / "reference.csv").write_text(reference)
    (tmp_path / "answers.csv").write_text(answers, encoding=encoding)
    return score_files(challenge, tmp_path / "reference.csv", tmp_path / "answers.csv")


CINC = "A1,N\nA2,N\nA3,A\nA4,O\nA5,~\n"


@pytest.mark.parametrize(
    ("answers", "encoding"),
    [
        ("A1,N\nA2,O\nA3,A\nA4,O\nA5,A\n", "utf-8"),
        ("Result,Recording,Remark\nN,A1,sure\nO,A2\nA,A3\nO,A4\nA,A5\n", "utf-8-sig"),
        ("My answers\r\nRecord; Label\r\nA5; a\r\n\r\nA1;N\r\nA2;O\r\nA00/A3;AF\r\nA4.mat;O\r\n", "utf-16"),
    ],
)
def test_cinc2017_files(tmp_path, answers, encoding):
    result = scored(tmp_path, "cinc2017", CINC, answers, encoding)
    assert result["score"] == pytest.approx(2 / 3)
    assert result["missing"] == result["doubled"] == result["unknown"] == []


def test_missing_doubled_and_unknown_answers_are_reported(tmp_path):
    with pytest.warns(EcgdlWarning) as caught:
        result = scored(tmp_path, "cinc2017", CINC, "A1,N\nA3,A\nA3,A\nA4,O\nA5,\nB9,N\n")
    assert (result["missing"], result["doubled"], result["unknown"]) == (["A2", "A5"], ["A3"], ["B9"])
    assert result["score"] == pytest.approx((2 / 3 + 1 + 1) / 3)
    assert len(caught) == 3


@pytest.mark.parametrize(
    ("challenge", "answers", "words"),
    [
        ("cinc2017", "A1,N\nA2,X\n", "line 2: unknown class 'X'"),
        ("cinc2017", "A1,N\nA1,O\n", "line 2: A1 is listed twice"),
        ("cinc2017", "A1,N,O\n", "at most 1"),
        ("cinc2017", "B1,N\n", "No record is in both"),
        ("cinc2017", "\n", "lists no record"),
        ("cinc017", "A1,N\n", "Did you mean 'cinc2017'"),
    ],
)
def test_unusable_answers_are_refused(tmp_path, challenge, answers, words):
    with pytest.raises(InputError, match=words):
        scored(tmp_path, challenge, CINC, answers)


def test_cpsc2018_files_with_absent_classes(tmp_path):
    reference = "Recording,First_label,Second_label,Third_label\nA1,2,5,\nA2,1,,\nA3,2,8.0,\n"
    with pytest.warns(EcgdlWarning, match="undefined"):
        result = scored(tmp_path, "cpsc2018", reference, "Recording,Result\nA1,5\nA2,1\nA3,1\n")
    assert result["score"] == pytest.approx((1 + 2 / 3 + 0) / 3)
    assert (result["f_af"], result["f_block"], result["f_st"]) == (0, 1, None)


def test_the_real_cpsc2018_reference_scores_its_own_last_labels_as_perfect(real_data, tmp_path):
    labels = pd.read_csv(real_data / "cpsc2018" / "REFERENCE.csv", index_col=0)
    labels.ffill(axis=1).iloc[:, -1].rename("Result").to_csv(tmp_path / "answers.csv")
    result = score_files("cpsc2018", real_data / "cpsc2018", tmp_path / "answers.csv")
    assert (result["score"], result["records"]) == (1, 6877)


def test_cpsc2020_folder(tmp_path):
    for folder in ("data", "ref"):
        (tmp_path / folder).mkdir()
    for number, (pvc, spb) in enumerate([([50, 1000, 2000, 3950], [3000]), ([], []), ([700], [])], 1):
        savemat(tmp_path / f"data/A0{number}.mat", {"ecg": np.zeros((4000, 1))})
        savemat(tmp_path / f"ref/R0{number}.mat", {"ref": {"V_ref": np.c_[pvc], "S_ref": np.c_[spb]}})
    rows = "A01,1060,V\nA01,1060,V\nA01,2061,PVC\nA01,3000,S\nA01,3400,N\nA02,5,S\nA77,5,S\n"
    (tmp_path / "answers.csv").write_text("record,sample,label\n" + rows)
    result = score_files("cpsc2020", tmp_path, tmp_path / "answers.csv")
    assert (result["pvc_err"], result["spb_err"]) == (2 + 5 * 2, 1)
    assert (result["missing"], result["doubled"], result["unknown"]) == (["A03"], ["A01"], ["A77"])


def test_cpsc2020_marks_are_scored_as_stored_and_read_from_zero(tmp_path):
    savemat(tmp_path / "A01.mat", {"ecg": np.zeros((4000, 1))})
    savemat(tmp_path / "R01.mat", {"ref": {"V_ref": np.c_[[1001]], "S_ref": np.c_[[]]}})
    marks = CPSC2020(tmp_path).get_annotation("A01").beat_samples
    found_in_a_run, found_by_score = [], []
    for answer in (939, 940, 941, 1000, 1060, 1061, 1062):
        (tmp_path / "answers.csv").write_text(f"record,sample,label\nA01,{answer},V\n")
        found_by_score += [answer] * score_files("cpsc2020", tmp_path, tmp_path / "answers.csv")["pvc"]["found"]
        found_in_a_run += [answer] * len(match_events(marks, [answer], 400)[0])
    assert (found_in_a_run, found_by_score) == ([940, 941, 1000, 1060], [941, 1000, 1060, 1061])


def test_cpsc2020_csv_reference(tmp_path):
    reference = "record,sample,label,length\nA,1000,V,4000\nA,3990,V,\nB,,,4000\n"
    result = scored(tmp_path, "cpsc2020", reference, "record,sample,label\nA,1000,S\nB,9,V\nC,9,V\n")
    assert (result["pvc_err"], result["spb_err"], result["unknown"]) == (5 + 2, 1, ["C"])
    with pytest.warns(EcgdlWarning, match="length of A is not known"):
        assert scored(tmp_path, "cpsc2020", "record,sample,label\nA,900,V\n", "record,sample,label\n")["pvc_err"] == 5
    with pytest.raises(InputError, match=r"line 2: the sample '2\.5'"):
        scored(tmp_path, "cpsc2020", reference, "record,sample,label\nA,2.5,V\n")


def manifest(classes, unit, multi_label=False, peaks=None, skipped=(), unmarked=None, notes=()):
    data = {"skipped": dict(skipped), "datasets": [{"unmarked_beats": unmarked}]}
    settings = {"transform": {"peaks": peaks}}
    return {
        "classes": classes,
        "unit": unit,
        "multi_label": multi_label,
        "settings": settings,
        "data": data,
        "notes": notes,
    }


def test_columns_for_detected_peaks():
    pairs = [("N", "N"), ("N", "VEB"), ("VEB", "VEB"), ("VEB", ""), ("", "VEB"), ("", "N"), ("SVEB", "N")]
    rows, classes = (
        pd.DataFrame(pairs, columns=["label", "predicted"], dtype="category"),
        ["N", "SVEB", "VEB"],
    )
    columns = challenge_columns(manifest(classes, "beat", peaks="detected"), rows)
    assert (columns["pvc_err"], columns["spb_err"]) == (2 + 5, 5)
    assert (columns["qrs_sensitivity"], columns["qrs_positive_predictivity"]) == (4 / 5, 4 / 6)
    assert (columns["pvc_sensitivity"], columns["pvc_positive_predictivity"]) == (1 / 2, 1 / 3)
    assert "qrs_sensitivity" not in challenge_columns(manifest(classes, "beat", peaks="detected", unmarked="N"), rows)
    assert challenge_columns(manifest(classes, "beat", peaks="annotated"), rows) == {}


def test_cpsc2018_columns_answer_with_the_likeliest_class_and_say_what_is_lacking():
    rows = pd.DataFrame(np.eye(9)[[4, 0]] * 0.3, columns=[f"p_{name}" for name in CPSC2018_CLASSES])
    rows["label"], rows["predicted"] = ["AF|RBBB", "PVC|AF"], ["AF|RBBB", ""]
    with pytest.warns(EcgdlWarning, match="without REFERENCE.csv"):
        columns = challenge_columns(
            manifest(CPSC2018_CLASSES, "recording", True, notes=["There is no REFERENCE.csv, and"]), rows
        )
    assert (columns["cpsc2018_score"], columns["f_block"], columns["f_pc"]) == (1 / 3, 1, 0)
    rows["label"] = rows["predicted"] = "AF"
    with pytest.warns(EcgdlWarning, match="leaves out 3 records"):
        single = manifest(CPSC2018_CLASSES, "recording", skipped={"recording with several classes": 3})
        assert challenge_columns(single, rows)["cpsc2018_left_out"] == 3


def test_numbered_label_columns_are_all_read(tmp_path):
    (tmp_path / "reference.csv").write_text("record,label,label2\nA1,1,2\n")
    (tmp_path / "answers.csv").write_text("Recording,Result\nA1,2\n")
    assert score_files("cpsc2018", tmp_path / "reference.csv", tmp_path / "answers.csv")["score"] == 1


def test_predictions_at_another_rate_are_refused(tmp_path):
    (tmp_path / "reference.csv").write_text("record,sample,label\nA01,3600,V\n")
    (tmp_path / "A01.csv").write_text("time_s,sample,label\n10.0000,3600,VEB\n")
    with pytest.raises(InputError, match="400 Hz"):
        score_files("cpsc2020", tmp_path / "reference.csv", tmp_path / "A01.csv")
