import json

import numpy as np
import pytest

from ecgdl.cli.main import main


@pytest.fixture
def ecgdl(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed.err if status else json.loads(printed.out) if "--json" in arguments else printed.out

    return run


@pytest.fixture
def own(tmp_path):
    for name, seed in {"a": 0, "b": 0, "c": 1, "d": 2}.items():
        one, three = np.random.default_rng(seed).normal(0, 0.3, (2, 1000))
        leads = np.column_stack([one, one + three if name != "d" else -one, three])
        np.savetxt(tmp_path / f"{name}.csv", leads, delimiter=",", header="I,II,III", comments="")
    (tmp_path / "index.csv").write_text("file,label\na,AFIB\nb,AFIB\nc,SINUS\nd,[red]$\\x{$\ne,AFIB\n")
    return ["inspect", "table", "--path", tmp_path, "--fs", 100]


def test_what_is_odd_in_own_data_is_listed(ecgdl, own):
    found = ecgdl(*own, "--task", "rhythm-reduced", "--lead", "all", "--json")
    assert (found["records"], found["patients"]) == (4, 3)
    assert found["classes"] == {"SINUS": 1, "AFIB": 2, "OTHR": 0}
    assert found["class_patients"] == {"SINUS": 1, "AFIB": 1, "OTHR": 0}
    assert found["skipped"] == {"record: missing file": 1, "recording with no class of the task": 1}
    assert (found["duplicates"], found["unknown_labels"]) == ([["a", "b"]], {"[red]$\\x{$": 1})
    assert (list(found["lead_faults"]), found["all_labels"]["classes"]["AFIB"]) == (["d"], 3)
    text = ecgdl(*own)
    assert all(part in text for part in ("a = b", "[red]$\\x{$ (1)", "1 missing file: e"))


def test_segments_are_counted_under_the_given_settings(ecgdl, own):
    settings = ["--set", "records=[a, c]", "--set", "label_map.AFIB=AFL"]
    found = ecgdl(*own, *settings, "--task", "rhythm-reduced", "--transform", "windows5s", "--json")
    assert (found["unit"], found["classes"]) == ("segments", {"SINUS": 3, "AFIB": 0, "OTHR": 3})


@pytest.mark.slow
def test_figures_are_drawn_whatever_a_class_is_called(ecgdl, own, tmp_path):
    ecgdl(*own, "--task", "labels", "--plots", tmp_path / "plots")
    starts = {path.name: path.read_bytes()[1:4] for path in tmp_path.glob("plots/[!.]*")}
    names = ("labels", "classes", "examples")
    assert starts == {f"{name}.{kind.lower()}": kind.encode() for name in names for kind in ("PNG", "PDF")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["inspect", "afdb"], "`ecgdl download afdb` fetches it"),
        (["inspect", "synthetic", "--transform", "beats1s"], "--task"),
        (["inspect", "ptbxl", "--task", "form", "--transform", "beats1s"], "recording-level"),
        (["inspect", "mitdb", "--set", "strict"], "KEY=VALUE"),
        (["inspect", "."], "table --path ."),
        (["download", "synthetic"], "nothing to download"),
    ],
)
def test_mistakes_exit_with_2(ecgdl, arguments, message):
    assert message in ecgdl(*arguments, status=2)


@pytest.mark.usefixtures("warm_workers")
def test_the_papers_study_is_listed_without_its_data(ecgdl):
    text = ecgdl("run", "paper", "--dry-run")
    assert "140 experiments" in text
    assert (text.count("data missing"), text.count("Missing data: ")) == (140, 8)


def test_real_mitdb(ecgdl, real_data):
    command = ["inspect", "mitdb", "--path", real_data / "mitdb", "--json", "--task"]
    found = ecgdl(*command, "form")
    assert (found["records"], found["patients"]) == (48, 47)
    assert found["classes"] == {"N": 90_631, "SVEB": 2_781, "VEB": 7_236}
    seconds = ecgdl(*command, "rhythm-reduced")["class_seconds"]
    assert (round(seconds["SINUS"]), round(seconds["AFIB"])) == (63_327, 7_956)
    windows = ecgdl(*command, "rhythm-reduced", "--transform", "windows10s")["classes"]
    assert windows == pytest.approx({name: time / 5 for name, time in seconds.items()}, rel=0.02)


def test_real_labels_without_signals(ecgdl, real_data):
    found = ecgdl("inspect", "incartdb", "--path", real_data / "incartdb", "--task", "form", "--json")
    assert (found["has_signals"], found["patients"], found["classes"]["N"]) == (False, 14, 64_868)


def test_usual_spellings_come_as_a_label_map_and_ambiguous_ones_do_not(ecgdl, own, tmp_path):
    (tmp_path / "index.csv").write_text("file,label\na,1AVB\nb,1AVB\nc,AF\nd,sinus rhythm\n")
    printed = ecgdl(*own)
    assert 'label_map: {"1AVB": "AVB1", "sinus rhythm": "SINUS"}' in printed
    assert "'AF' can mean AFIB (atrial fibrillation) or AFL" in printed
