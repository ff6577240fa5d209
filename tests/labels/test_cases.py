"""Labels that differ only in case are one class, or get a message."""

import numpy as np
import pytest

from ecgdl.datasets import Annotation, Dataset, TableDataset
from ecgdl.datasets.loading.corpus import join_corpora, load_corpus
from ecgdl.errors import EcgdlWarning
from ecgdl.inspection import inspect
from ecgdl.labels import load_task
from ecgdl.labels.task import OwnLabels
from ecgdl.transforms.labelled import count_labels, spelling_notes, task_of_labels
from tests.toys import heartbeats


def corpus_of(labels, seed=0, **settings):
    signals = np.random.default_rng(seed).normal(0, 0.3, (len(labels), 500))
    return load_corpus(Dataset.from_arrays(signals, labels, 100, **settings))


def classes_and_notes(corpus):
    task = task_of_labels(corpus, OwnLabels())
    return count_labels(corpus, task)[0], " ".join(spelling_notes(corpus, task))


def test_words_in_any_case_are_one_class():
    classes, notes = classes_and_notes(corpus_of(["NORMAL", "normal", "Normal", "sick"]))
    assert classes == {"NORMAL": 3, "sick": 1}
    assert "'NORMAL' and 'Normal' and 'normal' differ only in case, and are taken as one class" in notes


def test_a_dataset_that_is_only_tested_on_may_use_another_case():
    both = join_corpora([corpus_of(["Well", "Sick"]), corpus_of(["well", "SICK", "SICK"], seed=1, name="other")])
    assert classes_and_notes(both)[0] == {"Sick": 3, "Well": 2}


def test_single_letters_stay_apart_with_a_message():
    classes, notes = classes_and_notes(corpus_of(["a", "A", "x"]))
    assert classes == {"A": 1, "a": 1, "x": 1}
    assert "'A' and 'a' differ only in case, and are not taken as one class" in notes


def test_beat_symbols_whose_case_matters_need_no_message():
    beats = Annotation(np.arange(1, 7) * 70, list("jJaAfF"))
    assert classes_and_notes(corpus_of([beats])) == (dict.fromkeys("jJaAfF", 1), "")


def test_label_map_can_keep_words_apart():
    corpus = corpus_of(["Af", "AF"], label_map={"Af": "AFIB", "AF": "AFL"})
    assert classes_and_notes(corpus) == ({"AF": 1, "Af": 1}, "")


def test_a_task_file_with_a_class_in_two_cases_gets_a_message(tmp_path):
    (tmp_path / "task.csv").write_text("class,types\nNormal,N\nnormal,RBBB\nVEB,PVC\n")
    with pytest.warns(EcgdlWarning, match="Normal, normal, which differ only in case"):
        load_task(tmp_path / "task.csv")


def test_an_index_with_a_label_in_two_cases(tmp_path):
    for seed in range(3):
        np.save(tmp_path / f"r{seed}.npy", heartbeats(5, 100, seed)[0])
    (tmp_path / "index.csv").write_text("file,label\nr0,NORMAL\nr1,normal\nr2,af\n")
    found = inspect(TableDataset(tmp_path, fs=100), "labels").as_dict()
    assert found["classes"] == {"NORMAL": 2, "af": 1}
    assert "differ only in case" in " ".join(found["notes"])
