"""The 2021 challenge: its reader, task, download and score, and the databases that it republished."""

import csv
import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from ecgdl import Experiment, Study
from ecgdl.datasets import CPSC2018, PTBXL, CinC2021, Combined
from ecgdl.datasets.loading.corpus import join_corpora, load_corpus
from ecgdl.datasets.twins import database_of, databases_in, without_twins
from ecgdl.errors import InputError
from ecgdl.evaluation.challenges.cinc2021 import CINC2021_CLASSES, cinc2021_evidence, cinc2021_score
from ecgdl.evaluation.challenges_files import score_files
from ecgdl.evaluation.statistics import intervals
from ecgdl.files.units import TWELVE_LEADS
from ecgdl.inspection import inspect, shared_diagnoses
from ecgdl.labels import load_task
from ecgdl.labels.task import class_of_label
from ecgdl.report import Results
from ecgdl.transforms import count_labels
from tests.datasets.test_download import HAS_HASH_LIST, publish, server, visible  # noqa: F401
from tests.doc_blocks import run_command

pytestmark = pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
NSR, SB, AF, AFL, TAB = "426783006", "426177001", "164889003", "164890007", "164934002"
RBBB, CRBBB, PAC, ECTOPICS = "59118001", "713427006", "284470004", "164884008"


def write(folder, name, codes, gain=1000):
    """A record in the challenge's format. Returns its (samples, leads) counts."""
    folder.mkdir(parents=True, exist_ok=True)
    counts = np.random.default_rng(list(name.encode())).integers(-500, 500, (12, 200), np.int16)
    savemat(folder / f"{name}.mat", {"val": counts}, format="4")
    leads = [f"{name}.mat 16+24 {gain}/mV 16 0 0 0 0 {lead}" for lead in TWELVE_LEADS]
    comments = ["#Age: NaN", "#Sex: Female", f"#Dx: {','.join(codes)}"]
    (folder / f"{name}.hea").write_text("\n".join([f"{name} 12 500 200", *leads, *comments]) + "\n")
    return counts.T


@pytest.fixture
def challenge(tmp_path):
    for source, prefix in (("georgia", "E000"), ("cpsc_2018", "A00"), ("ningbo", "JS200")):
        for number in range(10, 16):
            codes = [[NSR], [AF, RBBB], [ECTOPICS]][number % 3]
            write(tmp_path / "cinc2021/training" / source / "g1", f"{prefix}{number}", codes)
    return tmp_path / "cinc2021"


def test_sources_and_sets_of_leads_are_chosen(challenge):
    corpus = load_corpus(CinC2021(challenge, source=["Georgia", "cpsc-2018"], lead_set=3))
    assert Counter(item.metadata["source"] for item in corpus.recordings) == {"georgia": 6, "cpsc_2018": 6}
    assert (corpus.leads, corpus.recordings[0].metadata["sex"]) == (("I", "II", "V2"), "F")
    assert len(load_corpus(CinC2021(challenge)).leads) == 12
    assert not CinC2021(challenge, source=["georgia", "ptb"]).is_present()
    for settings in ({"source": "gorgia"}, {"source": []}, {"lead_set": 5}, {"lead_set": 2, "lead": "I"}):
        with pytest.raises(InputError):
            CinC2021(challenge, **settings)


@pytest.mark.parametrize(
    ("name", "gain", "true_gain"),
    [
        ("E00001", 4880, 1000),
        ("HR00001", 200, 1000),
        ("I0001", 200, 200),
        ("E00001", 1000, 1000),
        ("HR00001", 1000, 1000),
    ],
)
def test_the_first_editions_wrong_gains_are_put_right(tmp_path, name, gain, true_gain):
    counts = write(tmp_path, name, [NSR], gain)
    assert np.allclose(CinC2021(tmp_path).get_signal(name).signal_mv, counts / true_gain, atol=1e-6)


def test_only_the_chosen_sources_are_downloaded(server, challenge, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setitem(HAS_HASH_LIST, "challenge-2021/1.0.3", True)
    extra = {"training/cpsc_2018_extra/g1/Q0001.mat": b"other", "training/georgia/g1/RECORDS": b"spare"}
    published = visible(challenge)
    publish(server, "challenge-2021/1.0.3", published | extra)
    monkeypatch.setenv("ECGDL_DATA", str(tmp_path / "root"))
    run_command("ecgdl download cinc2021 --set source=cpsc_2018")
    assert visible(tmp_path / "root/cinc2021") == {name: body for name, body in published.items() if "cpsc" in name}

    both = Combined([CinC2021(source="cpsc_2018"), CinC2021(source="georgia")])
    Study([Experiment(both, "cinc2021", "sequence0.4s", "majority", "leave-one-source-out")]).plan()
    assert visible(tmp_path / "root/cinc2021").keys() == {name for name in published if "ningbo" not in name}


def test_a_republished_database_never_stands_on_two_sides(challenge):
    original, whole = CPSC2018(challenge / "training/cpsc_2018", lead="all"), CinC2021(challenge)
    assert {"cpsc2018", "ptbxl"} <= databases_in(whole)
    assert "ptbxl" not in databases_in(CinC2021(source="georgia"))
    with pytest.raises(InputError, match=r"source: \[chapman_shaoxing, cpsc_2018_extra, "):
        join_corpora([load_corpus(whole), load_corpus(original)])
    with pytest.raises(InputError, match="ptb-xl is ptbxl"):
        without_twins(CinC2021(source="ptb-xl"), [type("Mine", (PTBXL,), {"name": "mine"})()])

    combined = Combined([whole, original])
    corpus = load_corpus(combined)
    assert Counter(database_of(combined, item) for item in corpus.recordings) == dict.fromkeys(
        ["georgia", "ningbo", "cpsc2018"], 6
    )
    assert any("cpsc_2018 is left out" in note for note in corpus.notes)
    assert len(whole.records()) == 18


def test_the_score_is_that_of_the_organisers_program(tmp_path):
    truth = [{"AF", "RBBB"}, {"NSR"}, {"SB", "TAb"}, set()]
    assert cinc2021_score(truth, [{"AFL", "RBBB"}, {"NSR", "PAC"}, {"SB"}, {"NSR"}]) == pytest.approx(0.3042279)
    assert (cinc2021_score(truth, truth), cinc2021_score(truth, [{"NSR"}] * 4)) == (1, 0)

    (tmp_path / "answers").mkdir()
    classes = [AFL, f"{CRBBB}|{RBBB}", NSR, PAC, SB]
    cases = [([AF, CRBBB], "1,1,0,0,0"), ([NSR], "0,0,True,1.0,0"), ([SB, TAB], "0,0,0,0,1"), ([ECTOPICS], "0,0,1,0,0")]
    for number, (codes, answer) in enumerate(cases):
        write(tmp_path / "truth", f"E0000{number}", codes)
        (tmp_path / f"answers/E0000{number}.csv").write_text(f"#E0000{number}\n{','.join(classes)}\n{answer}\n")
    assert score_files("cinc2021", tmp_path / "truth", tmp_path / "answers")["score"] == pytest.approx(0.3042279)

    (tmp_path / "answers/E00000.csv").write_text(f"{AF},{NSR}\n0.7,0.3\n")
    with pytest.raises(InputError, match=r"E00000\.csv, line 2"):
        score_files("cinc2021", tmp_path / "truth", tmp_path / "answers")


def test_a_run_gets_the_score(challenge, tmp_path):
    experiment = Experiment(CinC2021(challenge), "cinc2021", "sequence0.4s", "chance", "leave-one-source-out")
    assert not Study([experiment]).run(tmp_path / "run", jobs=0, report=False).failures
    results = Results(tmp_path / "run")
    rows = [row for fold in results.scores().stored.folds() for row in fold.predictions("test").itertuples()]
    truth = [[{"NSR"}, {"AF", "RBBB"}, set()][int(row.record[-2:]) % 3] for row in rows]
    answers = [set(row.predicted.split("|")) - {""} for row in rows]
    assert len(rows) == 18
    assert results.summary.cinc2021_score[0] == pytest.approx(cinc2021_score(truth, answers))
    (table,) = (table for name, table in results.tables.items() if name.startswith("challenge"))
    row = table.frame.iloc[0]
    assert row.cinc2021_score_ci_low < row.cinc2021_score < row.cinc2021_score_ci_high and "(95%)" in table.text()


@pytest.mark.parametrize(("share_right", "is_negative"), [(0.7, False), (0.0, True)])
def test_the_scores_interval_is_that_of_resampled_patients(share_right, is_negative):
    """Each patient has three equal records, which are no more evidence than one."""
    random = np.random.default_rng(0)
    truth = random.choice(["NSR", "AF", "SB", "PVC"], 300)
    answers = np.where(random.random(300) < share_right, truth, random.choice(["LQT", "TAb", "NSR"], 300))

    def score(patients):
        return cinc2021_score([{name} for name in truth[patients]], [{name} for name in answers[patients]])

    rows = pd.DataFrame({"patient": np.arange(300), "label": truth, "predicted": answers})
    estimate = intervals([cinc2021_evidence([pd.concat([rows] * 3)])])[0]
    low, high = np.quantile([score(random.integers(300, size=300)) for _ in range(200)], [0.025, 0.975])
    assert estimate.value == pytest.approx(score(np.arange(300))) and (estimate.high < 0) == is_negative
    assert (estimate.low, estimate.high) == pytest.approx((low, high), abs=0.15 * (high - low))


def test_the_codes_that_the_task_excepts_count_for_nothing_in_a_combined_dataset(challenge):
    write(challenge / "training/georgia/g1", "E00020", [ECTOPICS, "427172004"])  # the second code is scored
    sources, task = ["georgia", "ningbo"], load_task("cinc2021")
    alone = count_labels(load_corpus(CinC2021(challenge, source=sources)), task)
    combined = count_labels(load_corpus(Combined([CinC2021(challenge, source=name) for name in sources])), task)
    assert combined == alone and combined[0]["PVC"] == 1


def test_the_task_scores_exactly_the_organisers_codes(real_data):
    task, dataset = load_task("cinc2021"), CinC2021(real_data / "cinc2021")
    assert task.classes == CINC2021_CLASSES
    second_names = {"CLBBB": "LBBB", "CRBBB": "RBBB", "SVPB": "PAC", "VPB": "PVC"}
    for table, is_scored in (("scored", True), ("unscored", False)):
        for row in csv.DictReader((dataset.folder / f"scoring/dx_mapping_{table}.csv").read_text().splitlines()):
            code, name = row["SNOMEDCTCode"], second_names.get(row["Abbreviation"], row["Abbreviation"])
            index = class_of_label(task, code, dataset.label_types([code])[code])
            assert index == (task.classes.index(name) if is_scored else None), row["Dx"]

    found = inspect(dataset, "cinc2021").as_dict()
    assert [found["classes"][name] for name in ("NSR", "SB", "TAb", "AF", "STach")] == [58, 37, 15, 14, 14]
    assert list(found["sources"].values()) == [19, 15, 36, 53, 46, 3, 29]


@pytest.fixture
def two_conventions(tmp_path):
    """In one source, sinus bradycardia is sinus rhythm too. The other has no atrial fibrillation."""
    for number in range(100, 130):
        write(tmp_path / "data", f"E00{number}", [[NSR], [NSR, SB], [AF, TAB]][number % 3])
        write(tmp_path / "data", f"JS20{number}", [[NSR], [SB], [NSR, TAB]][number % 3])
    return tmp_path / "data"


def test_inspect_finds_the_shared_diagnoses_and_the_conventions(two_conventions, tmp_path, capsys):
    names = [f"{{name: cinc2021, path: '{two_conventions}', source: {source}}}" for source in ("georgia", "ningbo")]
    run_command("ecgdl inspect --json", *names, "--write-task", str(tmp_path / "shared.csv"))
    found = json.loads(capsys.readouterr().out)
    assert found["shared"] == ["SINUS", "SBRAD", "TAB_"]
    assert found["diagnoses"]["AFIB"] == {"georgia": 10, "ningbo": 0}
    texts = [difference["text"] for difference in found["differences"]]
    assert "SBRAD is often also SINUS in georgia (10 of 10), but not in ningbo (0 of 10)." in texts

    task = load_task(tmp_path / "shared.csv")
    assert (task.classes, task.multi_label) == (("SINUS", "SBRAD", "TAB_"), True)
    by_source = shared_diagnoses([CinC2021(two_conventions)], "cinc2021")
    assert any(each.text.startswith("ningbo never gives AF,") for each in by_source.differences)
    by_source.write_task(tmp_path / "scored.csv")
    assert load_task(tmp_path / "scored.csv").excepted == load_task("cinc2021").excepted
    with pytest.raises(InputError, match="may hold your own changes"):
        by_source.write_task(tmp_path / "shared.csv")
