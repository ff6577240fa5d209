"""Usual spellings are known, no diagnosis is guessed, and neither changes a study that ran before."""

import re

import pytest
import yaml

from ecgdl import EcgdlWarning, InputError
from ecgdl.config import registry
from ecgdl.datasets import Annotation, Synthetic
from ecgdl.labels import LabelDictionary, load_task
from tests.doc_blocks import page_text
from tests.toys import Given, noise, small_experiment


def from_file(tmp_path, listed):
    (tmp_path / "mine.csv").write_text(f'class,types\nrest,Q\nsick,"{listed}"\n', encoding="utf-8")
    return load_task(tmp_path / "mine.csv")


def inline(tmp_path, listed):
    return registry.build_task({"classes": {"rest": "Q", "sick": listed}}, Synthetic())


def plan_of(labels, classes, **settings):
    content = {str(index): (noise(2, index), Annotation(labels=[label])) for index, label in enumerate(labels * 4)}
    dataset = Given(content, label_map=settings.pop("label_map", None))
    task = {"classes": classes} if isinstance(classes, dict) else classes
    return small_experiment(
        dataset=dataset, task=task, transform="sequence2s", classifier="majority", **settings
    ).plan()


@pytest.mark.parametrize("read", [from_file, inline])
@pytest.mark.parametrize(
    ("listed", "types"),
    [
        ("1AVB", ["AVB1"]),
        ("IAVB, II-AVB, AVB III", ["AVB1", "AVB2", "AVB3"]),
        ("1 AVB", ["AVB1"]),
        ("Ⅱ°AVB", ["AVB2"]),
        ("First-degree AV block, PVC", ["AVB1", "PVC"]),
        ("CRBBB, incomplete RBBB", ["RBBB", "IRBBB"]),
        ("atrial fibrillation, sinus tachycardia", ["AFIB", "STACH"]),
        ("APC,VPC", ["PAC", "PVC"]),
    ],
)
def test_a_task_takes_usual_spellings(tmp_path, read, listed, types):
    assert list(read(tmp_path, listed).types[1]) == types


def test_spaces_still_part_types_in_a_file(tmp_path):
    assert from_file(tmp_path, "APC VPC AVB PAC").types[1] == ("PAC", "PVC", "AVB")


@pytest.mark.parametrize("read", [from_file, inline])
@pytest.mark.parametrize("word", ["4AVB", "LBBBB", "AFIBB", "I-II AVB", "2:1 AVB", "Mobitz I", "AF", "VF"])
def test_no_diagnosis_is_guessed(tmp_path, read, word):
    with pytest.raises(InputError, match="Unknown type") as caught:
        read(tmp_path, word)
    assert "Did you mean" not in str(caught.value)
    assert ("can mean" in str(caught.value)) == (word in ("AF", "VF"))


def test_no_spelling_contradicts_a_type_a_database_or_another_spelling():
    from ecgdl.labels.spellings import SPELLINGS, usual_type

    dictionary = LabelDictionary.bundled()
    assert set(SPELLINGS) <= dictionary.types
    meanings = [(kind, kind) for kind in dictionary.types]
    meanings += [(spelling, kind) for kind, spellings in SPELLINGS.items() for spelling in spellings]
    meanings += [pair for rows in dictionary.rows.values() for pair in rows.items()]
    assert [(word, kind) for word, kind in meanings if usual_type(word) not in (None, kind)] == []


def test_the_spellings_on_the_labels_page(tmp_path):
    section = page_text("docs/labels.md").split("## Usual spellings")[1].split("\n## ")[0]
    rows = [re.findall(r"`(.*?)`", line) for line in section.splitlines() if line.startswith("| `")]
    assert rows
    for kind, *spellings in rows:
        assert from_file(tmp_path, ",".join(spellings)).types[1] == (kind,)


def test_a_task_that_spells_a_type_takes_the_labels_that_spell_it():
    plan = plan_of(["N", "1AVB", "I-AVB", "AVB1", "AVB"], {"normal": "N", "block": "1AVB"})
    assert plan.segments.class_counts() == {"normal": 4, "block": 12}


def test_labels_that_a_task_passes_over_are_named_with_a_label_map_that_works():
    labels, classes = ["N", "AVB1", "1AVB", "VPC"], {"normal": "N", "block": "AVB1"}
    with pytest.warns(EcgdlWarning, match="ignores the labels 1AVB, which"):
        plan = plan_of(labels, classes)
    assert plan.segments.class_counts() == {"normal": 4, "block": 4}
    (note,) = (note for note in plan.notes if "label_map" in note)
    setting = yaml.safe_load(re.search(r"label_map: \{.*\}", note)[0])
    mended = plan_of(labels, classes, **setting)
    assert mended.segments.class_counts() == {"normal": 4, "block": 8}
    assert not any("label_map" in note for note in mended.notes)


@pytest.mark.parametrize(("name", "hint"), [("1AVB", " That type is in the class 'first'."), ("AVB4", "")])
def test_an_unknown_class_gets_no_look_alike(name, hint):
    classes = {"AVB": "AVB", "first": "AVB1"}
    with pytest.raises(InputError, match=re.escape(f"Unknown class '{name}'.{hint} Choose from: AVB, first.")):
        plan_of(["AVB", "AVB1"], classes, training={"class_weights": {name: 2}})


# The hashes are those that release 0.2.0 gives.
@pytest.mark.parametrize(
    ("task", "label_map", "hashed"),
    [
        ({"normal": "N", "block": "AVB1"}, None, "0c31e20e0618"),
        ({"normal": "N", "block": "AVB1"}, {"x": "1AVB"}, "5e3e25736202"),
        ({"normal": "N", "block": "1AVB"}, {"x": "1AVB"}, "ee6fbd866892"),
        ("labels", None, "6ecad808995b"),
    ],
)
def test_studies_with_spelled_labels_keep_their_hashes(task, label_map, hashed):
    from ecgdl._own_code.values import digest
    from ecgdl.runs.identity import data_identity
    from ecgdl.runs.settings import without_none

    plan = plan_of(["N", "AVB1", "1AVB", "IAVB", "x"], task, label_map=label_map)
    identity = data_identity(plan.segments)
    # The rest hashes the code of the test's own dataset, which differs between versions of Python.
    of_labels = [
        without_none(plan.settings["task"]),
        *(identity[key] for key in ("classes", "data", "labels", "segments")),
    ]
    assert digest(of_labels)[:12] == hashed
