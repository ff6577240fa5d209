"""EC57 statistics: cases worked by hand on files that the wfdb package wrote, and the counts of real databases."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from ecgdl.datasets import Synthetic
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.evaluation.challenges_files import score_files
from ecgdl.evaluation.ec57 import score_ec57
from ecgdl.evaluation.ec57.beats import pair_beats, window_samples
from ecgdl.evaluation.ec57.episodes import af_agreements
from ecgdl.files.wfdb_annotations import read_marks
from ecgdl.processing.gaps import true_spans
from tests.doc_blocks import blocks, run_command

FS = 100
NO_WARNING = pytest.mark.filterwarnings("error::ecgdl.errors.EcgdlWarning")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, marks, fs=FS, state_rate=False):
    """Marks are (seconds, text). A text is a symbol, a rhythm such as "(AFIB", or "~" and a subtype."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    times, texts = zip(*sorted(marks, key=lambda mark: mark[0]), strict=True)
    wfdb.wrann(
        path.stem,
        path.suffix[1:],
        np.rint(np.array(times) * fs).astype(int),
        ["+" if text[0] == "(" else text[0] for text in texts],
        np.array([int(text[1:]) if text[0] == "~" else 0 for text in texts]),
        aux_note=[text if text[0] == "(" else "" for text in texts],
        fs=fs if state_rate else None,
        write_dir=str(path.parent),
    )


def record(reference, answers, name="a", seconds=1000):
    write(f"ref/{name}.atr", reference)
    Path(f"ref/{name}.hea").write_text(f"{name} 0 {FS} {seconds * FS}\n")
    if answers:
        write(f"out/{name}.tst", answers)


def beats(symbols, first_s=301):
    """One a second. A space stands for no beat."""
    return [(first_s + index, symbol) for index, symbol in enumerate(symbols) if symbol != " "]


def counts(statistic):
    return tuple(statistic[key] for key in ("found", "reference", "true", "answered"))


@pytest.mark.parametrize(
    ("reference", "answers", "pairs"),
    [
        ([96, 160], [128, 185], [(0, 0), (1, 1)]),  # 128 is as near to 160, but 160 has a better partner
        ([96, 160], [128], [(1, 0)]),
        ([96, 160], [128, 192], [(1, 1)]),
        ([100], [137], [(0, 0)]),
        ([100], [138], []),
        ([100], [63], [(0, 0)]),
        ([100], [80, 110], [(0, 1)]),
        ([100], [100, 100], [(0, 0)]),
        ([], [5], []),
    ],
)
def test_pairs_within_a_window_of_37(reference, answers, pairs):
    assert pair_beats(reference, answers, 37) == pairs


def test_the_window_is_rounded_to_a_sample():
    assert [window_samples(fs) for fs in (128, 250, 257, 360)] == [19, 38, 39, 54]


@given(st.sets(st.integers(0, 600)), st.sets(st.integers(0, 600)))
def test_pairs_are_one_to_one_near_and_the_same_from_either_side(first, second):
    first, second = sorted(first), sorted(second)
    pairs = pair_beats(first, second, 37)
    assert all(abs(first[i] - second[j]) <= 37 for i, j in pairs)
    assert len({i for i, _ in pairs}) == len({j for _, j in pairs}) == len(pairs)
    assert [(i, j) for j, i in pair_beats(second, first, 37)] == pairs


@NO_WARNING
def test_classes_and_what_positive_predictivity_leaves_out():
    record(
        beats("NLRB AaJSjen VrE VV  FFQ/f? NNS"),
        beats("NNNN SSSSSSN VVV N VSVSVSVS VSV"),
    )
    result = score_ec57("ref", "out")
    scores = result["per_record"]["a"]
    assert counts(scores["qrs"]) == (24, 25, 24, 26)
    # False: an extra beat, an N and an S. The F and the two Q beats that were called V are left out.
    assert counts(scores["veb"]) == (3, 5, 3, 6)
    # False: an extra beat, an N, and in the record's own figure an F.
    assert counts(scores["sveb"]) == (6, 8, 6, 9)
    assert counts(result["gross"]["sveb"]) == (6, 8, 6, 8)
    assert result["average"]["sveb"]["positive_predictivity"] == 6 / 8
    assert scores["matrix"]["V"] == {"N": 1, "S": 0, "V": 3, "F": 0, "Q": 0, "none": 1}
    assert scores["af_episodes"] is None and result["gross"]["af_duration"] is None


def test_gross_sums_and_average_skips_undefined_ratios():
    record(beats("VVVV"), beats("VNNN"), "a")
    record(beats("V"), beats("V"), "b")
    record(beats("NN"), beats("VN"), "c")
    result = score_ec57("ref", "out")
    assert (result["gross"]["veb"]["sensitivity"], result["gross"]["veb"]["positive_predictivity"]) == (2 / 5, 2 / 3)
    assert list(result["average"]["veb"].values()) == [(1 / 4 + 1) / 2, 2, 2 / 3, 3]
    assert result["per_record"]["c"]["veb"]["sensitivity"] is None


@pytest.mark.parametrize(
    ("true_s", "answered_s", "expected"), [(299.95, 300.05, 1), (300.05, 299.95, 2), (300, 300, 2)]
)
def test_a_pair_across_the_start_is_neither_missed_nor_false(true_s, answered_s, expected):
    record([(10, "V"), (true_s, "N"), (301, "N")], [(20, "V"), (answered_s, "N"), (301, "N")])
    assert counts(score_ec57("ref", "out")["gross"]["qrs"]) == (expected,) * 4
    assert counts(score_ec57("ref", "out", start_s=0)["gross"]["qrs"]) == (2, 3, 2, 3)


def test_only_the_references_flutter_is_not_scored():
    record(beats("N[!V!]NNN[V"), beats("N VVV [ ] VV"))
    assert counts(score_ec57("ref", "out")["gross"]["qrs"]) == (1, 4, 1, 1)


def test_unreadable_time_excuses_nothing_and_is_reported():
    closed = [(290, "~-1"), (302.5, "~0")]
    noisy_but_readable = [(303.2, "~1"), (303.4, "~0")]
    ended_by_a_beat, until_the_end = (304.5, "~51"), (990, "~-1")
    record(beats("NNNNNN"), [*beats("  NN N"), *closed, *noisy_but_readable, ended_by_a_beat, until_the_end])
    gross = score_ec57("ref", "out")["gross"]
    assert counts(gross["qrs"]) == (3, 6, 3, 3)
    assert (gross["unreadable_s"], gross["scored_s"]) == (2.5 + 1.5 + 10, 700)


@NO_WARNING
def test_af_episodes_and_durations():
    # After 300 s: 20, 100, 10 and 30 s of AF, and flutter from 700 to 750 s.
    reference = [(100, "(AFIB"), (320, "(N"), (400, "(AFIB"), (450, "(AFIB"), (500, "(N"), (600, "(AFIB")]
    reference += [(610, "(N"), (700, "(AFL"), (750, "(N"), (970, "(AFIB")]
    # 10, 10, 20 and 40 s. The first only touches an episode, and the last is the flutter.
    answers = [(320, "(AFIB"), (330, "(N"), (410, "(AFIB"), (420, "(N"), (490, "(AFIB|PVC"), (510, "(N")]
    answers += [(705, "(afib"), (745, "(N")]
    record(reference, answers)
    gross = score_ec57("ref", "out")["gross"]
    assert counts(gross["af_episodes"]) == (1, 4, 2, 4)
    assert counts(gross["af_duration"]) == (20, 160, 20, 80)
    assert counts(gross["af_30s_episodes"]) == (1, 2, 0, 1)
    assert counts(gross["af_30s_duration"]) == (20, 130, 0, 40)
    assert gross["qrs"] is None


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1))
def test_af_counts_equal_those_of_masks(samples):
    truth, answered = np.array(samples).T
    tallies = af_agreements(true_spans(truth), true_spans(answered), 1)
    assert tallies["af_duration"].found == tallies["af_duration"].true == (truth & answered).sum()
    assert tallies["af_episodes"].found == sum(answered[start:stop].any() for start, stop in true_spans(truth))


def test_af_in_a_record_with_no_rhythm_mark_is_false_if_other_records_have_marks():
    record([(0, "(N"), *beats("N")], beats("N"), "a")
    record(beats("N"), [*beats("N"), (900, "(AF")], "b")
    with pytest.warns(EcgdlWarning, match="--af-label AF"):
        assert score_ec57("ref", "out")["gross"]["af_duration"]["answered"] == 0
    assert counts(score_ec57("ref", "out", af_label="AF")["gross"]["af_duration"]) == (0, 0, 0, 100)


@NO_WARNING
@pytest.mark.parametrize("stated_by", ["file", "header", "option"])
def test_answers_at_another_rate(stated_by):
    marks = [*beats("NVS"), (400, "(AFIB"), (450, "(N")]
    record(marks, None)
    write("out/a.tst", marks, fs=257, state_rate=stated_by == "file")
    if stated_by == "header":
        Path("out/a.hea").write_text("a 0 257\n")
    gross = score_ec57("ref", "out", answers_fs=257 if stated_by == "option" else None)["gross"]
    assert (counts(gross["qrs"]), counts(gross["af_duration"])) == ((3,) * 4, (50,) * 4)


@pytest.mark.parametrize(("fs", "words"), [(500, "past the end"), (50, "end early")])
def test_an_unstated_other_rate_is_noticed(fs, words):
    record(beats("NVS"), None)
    write("out/a.tst", beats("NVS"), fs=fs)
    with pytest.warns(EcgdlWarning, match=f"{words}.*--answers-fs"):
        score_ec57("ref", "out")


def test_a_reference_with_no_header_needs_its_rate():
    record(beats("NV"), beats("NV"))
    Path("ref/a.hea").unlink()
    with pytest.raises(InputError, match="--reference-fs"):
        score_ec57("ref", "out")
    assert counts(score_ec57("ref", "out", reference_fs=FS)["gross"]["qrs"]) == (2,) * 4


def test_missing_and_unknown_records():
    record(beats("NN"), beats("NN"), "a")
    record(beats("NNN"), None, "b")
    write("out/z.tst", beats("N"))
    with pytest.warns(EcgdlWarning, match="count as missed: b"):
        result = score_files("EC57", "ref", "out")
    assert (result["missing"], result["unknown"], counts(result["gross"]["qrs"])) == (["b"], ["z"], (2, 5, 2, 2))
    assert score_ec57("ref", "out", answered_only=True)["left_out"] == {"b": "no answer"}
    assert list(score_ec57("ref", "out", records="a")["per_record"]) == ["a"]


def test_only_the_paced_records_of_mitdb_are_left_out():
    for name, symbols in (("102", "/N"), ("104", "NN"), ("a", "//")):
        record(beats(symbols), beats(symbols), name)
    assert score_ec57("ref", "out")["left_out"] == {"102": "paced"}
    assert score_ec57("ref", "out", paced=True)["records"] == 3
    assert score_ec57("ref", "out", records=["102"])["records"] == 1


def test_extensions_are_found_chosen_and_joined():
    record([*beats("NV"), (900, "(AFIB")], beats("NN"))
    shutil.copy("out/a.tst", "ref/a.TST")
    assert score_ec57("ref", "ref")["gross"]["veb"]["found"] == 0
    write("out/a.rhy", [(950, "(AFIB")], fs=500, state_rate=True)
    with pytest.raises(InputError, match=r"rhy, tst.*--answers-ext"):
        score_ec57("ref", "out")
    gross = score_ec57("ref", "out", answers_ext=".tst, rhy")["gross"]
    assert (gross["qrs"]["found"], gross["af_duration"]["found"]) == (2, 50)


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (lambda: Path("out/a.tst").write_text("301,N\n"), {}, r"a\.tst.*not an annotation file"),
        (lambda: Path("out/a.tst").rename("out/b.tst"), {}, "No record is in both"),
        (lambda: Path("out/a.tst").rename("out/a.csv"), {}, "holds no WFDB annotation file"),
        (lambda: shutil.rmtree("out"), {}, "does not exist"),
        (lambda: Path("ref/a.hea").write_text("a 0 100 3000\n"), {}, "Add --start 0"),
        (lambda: write("ref/a.atr", [(5, "~1")]), {}, "no beat and no rhythm"),
        (lambda: None, {"answers_ext": "qrs"}, r"no \.qrs file.*tst"),
        (lambda: None, {"records": "a,b"}, "no annotations of b"),
        (lambda: None, {"start_s": -1}, "start"),
        (lambda: None, {"answers_fs": 0}, "answers_fs"),
    ],
)
def test_bad_input_is_named(spoil, options, words):
    record(beats("N"), beats("N"))
    spoil()
    with pytest.raises(InputError, match=words):
        score_ec57("ref", "out", **options)


def test_the_tables(capsys):
    record([*beats("NVVS"), (900, "(AFIB")], [*beats("NVNS"), (980, "(AFIB")], "a")
    record([*beats("N"), (0, "(N")], beats("N"), "b")
    run_command("ecgdl score ec57 ref out --start 200")
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert [line for line in lines if line.startswith(("a ", "b "))] == [
        "a 100.00 100.00 50.00 100.00 100.00 100.00 4 2 1 0",
        "b 100.00 100.00 - - - - 1 0 0 0",
        "a 100.00 100.00 20.00 100.00 1 1 100 20",
        "a 100.00 - 20.00 - 1 0 100 0",
    ]
    assert lines[-1] == "Marked unreadable: 0 of 1,600 s (0.00%)"


@pytest.mark.slow
def test_the_docs_score_what_predict_wrote(capsys):
    """On a synthetic record that is flat for its last 20 s."""
    source = Synthetic(duration_s=400, fs=FS)
    lead, annotation = source.get_signal("s003").signal_mv[:, :1].astype(float), source.get_annotation("s003")
    lead[380 * FS :] = 0
    write("data/incartdb/800.atr", zip(annotation.beat_samples / FS, annotation.beat_labels, strict=True))
    wfdb.wrsamp("800", FS, ["mV"], ["II"], lead, fmt=["16"], write_dir="data/incartdb")
    for line in blocks("docs/scoring.md#ec57-statistics", "sh")[0].splitlines():
        run_command(line.replace("*", "800"))
    names = {}
    exec(blocks("docs/scoring.md#ec57-statistics", "python")[0], names)
    capsys.readouterr()
    run_command("ecgdl score ec57 data/incartdb predictions --json")
    assert json.loads(capsys.readouterr().out) == names["result"]

    gross, times_s = names["result"]["gross"], annotation.beat_samples / FS
    assert gross["qrs"]["reference"] == (times_s >= 300).sum()
    assert gross["qrs"]["found"] == pytest.approx(((times_s >= 300) & (times_s < 380)).sum(), abs=1)
    assert gross["unreadable_s"] == pytest.approx(20, abs=1)


def test_the_known_counts_of_mitdb(real_data):
    result = score_ec57(real_data / "mitdb", real_data / "mitdb")
    assert (result["records"], list(result["left_out"])) == (44, ["102", "104", "107", "217"])
    assert counts(result["gross"]["qrs"]) == (83_978,) * 4
    diagonal = {label: result["gross"]["matrix"][label][label] for label in "NSVFQ"}
    assert diagonal == {"N": 74_695, "S": 2_745, "V": 5_900, "F": 623, "Q": 15}
    for name, episodes, seconds in (("201", 3, 306.0), ("219", 9, 1137.0), ("222", 24, 103.7)):
        scores = result["per_record"][name]
        assert scores["af_episodes"]["reference"] == episodes
        assert scores["af_duration"]["reference"] == pytest.approx(seconds, abs=0.05)


def test_the_known_episodes_of_afdb(real_data):
    folder = real_data / "afdb-annotations"
    with_signals = {path.stem for path in folder.glob("*.hea")} - {"00735", "03665"}
    result = score_ec57(folder, folder, answers_ext="atr", records=list(with_signals), start_s=0)
    assert (result["records"], counts(result["gross"]["af_episodes"])) == (23, (291,) * 4)


def test_the_subtypes_of_real_quality_marks_equal_wfdbs(real_data):
    expected = wfdb.rdann(str(real_data / "mitdb/203"), "atr").subtype
    assert {-1, 0, 1} <= set(expected)
    np.testing.assert_array_equal(read_marks(real_data / "mitdb/203.atr").subtypes, expected)
