import pytest

from ecgdl.datasets import DATASETS, MITBIHArrhythmia
from ecgdl.errors import InputError
from ecgdl.labels import LabelDictionary, Task, bundled_tasks, load_task

ECGDL_TYPES = (
    "N RBBB LBBB j e PAC aPAC J SVARR PVC VEB SINUS SI AFIB AFL SVTA VT AVB1 AVB2 AVB3 SBRAD STACH "
    "BIGU TRIGU "
    "NOISE IVB IVR EAR JUNCT WPW WAP AB AT AVNRT AVRT nonAFIB STD STE PACE "
    "NDT NST_ DIG LNGQT ABQRS STD_ VCLVH QWAVE LOWT NT_ LPR INVT LVOLT HVOLT TAB_ STE_ PRC(S)"
)


def load(tmp_path, text, **settings):
    (tmp_path / "mine.csv").write_text(text)
    return load_task(tmp_path / "mine.csv", **settings)


def classes_of(task_name, dataset, labels):
    task = load_task(task_name)
    indices = [task.class_index(kind) for kind in DATASETS[dataset]().label_types(labels).values()]
    return [None if index is None else task.classes[index] for index in indices]


def test_the_bundled_tasks():
    sizes = {name: len(load_task(name).classes) for name in bundled_tasks()}
    assert sizes == {
        "form": 3, "aami5": 5, "rhythm": 6, "rhythm-reduced": 3, "cinc2017": 4, "cpsc2018": 9, "cinc2021": 26,
        "arr10000-rhythm": 7, "arr10000-merged": 4, "ptbxl-form": 19, "ptbxl-rhythm": 12,
        "ptbxl-all": 71, "ptbxl-diagnostic": 44, "ptbxl-subdiagnostic": 23, "ptbxl-superdiagnostic": 5,
    }  # fmt: skip
    assert all(load_task(name).multi_label == name.startswith(("ptbxl-", "cinc2021")) for name in sizes)
    assert [load_task(name).normal for name in ("form", "arr10000-merged", "ptbxl-form")] == [0, 3, None]


@pytest.mark.parametrize("dataset", ["mitdb", "svdb", "incartdb", "ltafdb"])
def test_aami_classes_of_the_wfdb_symbols(dataset):
    expected = ["N"] * 5 + ["SVEB"] * 4 + ["VEB"] * 2 + ["F"] + ["Q"] * 3 + [None] * 3
    assert classes_of("aami5", dataset, "NLRejAaJSVEF/fQnBr") == expected


def test_the_same_letters_mean_different_things_in_different_databases():
    assert classes_of("rhythm", "arr10000", ["AF", "AFIB", "SAAWR", "SA"]) == ["AFL", "AFIB", "SVTA", None]
    assert classes_of("rhythm", "cpsc2018", ["AF"]) == classes_of("rhythm", "cinc2017", ["A"]) == ["AFIB"]


def test_reduced_rhythm_covers_every_rhythm_note_and_no_beat():
    for dataset in ("mitdb", "incartdb", "afdb", "ltafdb"):
        labels = list(LabelDictionary.bundled().mapping(dataset))
        covered = [name is not None for name in classes_of("rhythm-reduced", dataset, labels)]
        assert covered == [label.startswith("(") for label in labels]
    assert classes_of("rhythm-reduced", "afdb", ["(N", "(AFL"]) == ["SINUS", "OTHR"]


def test_every_type_name_of_ecgdl_loads(tmp_path):
    task = load(tmp_path, f"class,types\nall,{ECGDL_TYPES}\nrest,Q\n")
    assert set(task.types[0]) == set(ECGDL_TYPES.split()) - {"STD_", "STE_"}


@pytest.mark.parametrize(
    "text",
    [
        'class,types\nN,"N,j"\nS,"PAC,J"\n',
        "class,types\nN,N,j\nS,PAC,J\n",
        "My task\n CLASS ; Types \nN; n, j\n;\nS;pac, J\n",
        "class,type\nN,N\nS,PAC\nN,j\nS,J\n",
        'N,S\n"N,j","PAC, J"\n',
        "N;S\nN,j;PAC,J\n",
        "My task\n\nN\tS\nN,j\tPAC,J\n",
        ',N,S\n0,"N,j","PAC,J"\n',
    ],
)
def test_forms_of_a_task_file(tmp_path, text):
    assert load(tmp_path, text) == Task("mine", ("N", "S"), (("N", "j"), ("PAC", "J")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("class,types\nA,N\nB,PVC N\n", "'N' is in the classes 'A' and 'B'"),
        ("class,types\nA,N\nB,AFIBB\n", "line 3, class 'B': Unknown type 'AFIBB'. Write a name from"),
        ("class,types\nA,N\nB,\n", "'B' has no type"),
        ("class,types\nA,N\n", "needs 2 to"),
        ("class,types\nA|B,N\nC,PVC\n", r"holds '\|'"),
        ("class,types,multi_label\nA,N,yes\nB,PVC,no\n", "line 3: multi_label"),
        ("N,S\nN,j,PAC,J\n", "not a task file"),
        ("A,A,B\nN,j,PVC\n", "named twice"),
        ("", "not a task file"),
    ],
)
def test_faults_are_named_with_the_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"mine.csv.*{message}"):
        load(tmp_path, text)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'rhythm'"):
        load_task("rythm")


def test_own_rows_come_first_and_may_bring_types(tmp_path):
    (tmp_path / "rows.csv").write_text("Dataset;Label;Type\nMITDB;F;pvc\nmitdb;/;Paced\nsvdb;N;PVC\n")
    dataset = MITBIHArrhythmia(dictionary=tmp_path / "rows.csv", label_map={"Q": "noise"})
    assert dataset.label_types(["F", "f", "/", "Q", "N", "afib", "zz"]) == {
        "F": "PVC", "f": "f", "/": "Paced", "Q": "NOISE", "N": "N", "afib": "AFIB", "zz": None,
    }  # fmt: skip
    assert load(tmp_path, "A,B\nN,paced\n", extra_types=dataset.own_types()).types == (("N",), ("Paced",))


def test_mapping_one_letter_leaves_its_other_case_alone():
    assert MITBIHArrhythmia(label_map={"F": "PVC", "x": "N"}).label_types("FfX") == {
        "F": "PVC",
        "f": "f",
        "X": "N",
    }


def test_a_label_with_two_types_is_refused(tmp_path):
    (tmp_path / "rows.csv").write_text("label,type\naf,AFIB\naf,AFL\n")
    with pytest.raises(InputError, match="line 3: the label 'af' is both AFIB and AFL"):
        LabelDictionary.read(tmp_path / "rows.csv")
