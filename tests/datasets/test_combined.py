"""Several datasets as one, and the scheme that tests one source at a time."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgdl import Experiment, Study
from ecgdl.config import registry
from ecgdl.datasets import Annotation, Combined, Dataset, MITBIHArrhythmia, Synthetic
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.evaluation import CrossDatabase, LeaveOneSourceOut
from ecgdl.reference import store, stored_results
from ecgdl.reference.planning import experiment_of
from ecgdl.reference.row import open_row
from ecgdl.transforms import count_labels
from tests.doc_blocks import run_command
from tests.toys import Given, noise, small_experiment

pytestmark = pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
RHYTHMS = {"classes": {"AFIB": "AFIB", "AFL": "AFL", "SINUS": "SINUS"}}


def hospital(seed, labels=("AF", "SR", "AF", "SR"), means="AFIB", **options):
    signals = np.random.default_rng(seed).normal(0, 0.3, (len(labels), 150))
    return Dataset.from_arrays(signals, list(labels), 100, label_map={"AF": means, "SR": "SINUS"}, **options)


def two_populations(**options):
    return Combined([Synthetic(patients=4, duration_s=20, fs=fs, seed=fs) for fs in (100, 250)], **options)


def test_each_part_keeps_its_signals_rate_and_patients():
    dataset = two_populations(lead="V1")
    corpus = load_corpus(dataset)
    assert [item.name for item in corpus.recordings] == dataset.records()
    assert len({item.patient for item in corpus.recordings}) == 8
    for index, recording in enumerate(corpus.recordings):
        part, source = (dataset.of[0], "synthetic") if index < 4 else (dataset.of[1], "synthetic-2")
        alone = part.get_signal(f"s{index % 4:03d}")
        assert (recording.fs, recording.metadata["source"]) == (alone.fs, source)
        assert dataset.get_metadata(recording.name) == recording.metadata
        assert np.array_equal(corpus.signal(index)[:, 0], alone.signal_mv[:, 1].astype(np.float32))


def test_a_label_means_what_its_own_part_means_by_it():
    dataset = Combined([hospital(0), hospital(1, ("AF", "SR", "SR"), means="AFL")])
    counts, _ = count_labels(load_corpus(dataset), registry.build_task(RHYTHMS, dataset))
    assert counts == {"AFIB": 2, "AFL": 1, "SINUS": 4}


def test_a_task_excepts_a_parts_own_label_and_not_the_type_of_that_name():
    dataset = Combined([hospital(0), hospital(1, ("AFIB", "SR", "SR"))])
    task = replace(registry.build_task(RHYTHMS, dataset), excepted=frozenset({"AFIB"}))
    assert count_labels(load_corpus(dataset), task)[0] == {"AFIB": 2, "AFL": 0, "SINUS": 4}


def test_namesakes_of_two_sources_are_apart_with_a_warning_and_copies_are_joined():
    dataset = Combined(
        [hospital(0, patients=list("abcd")), hospital(1, patients=list("abcd"))], sources=["north", "south"]
    )
    with pytest.warns(EcgdlWarning, match="taken as different people"):
        assert len({item.patient for item in load_corpus(dataset).recordings}) == 8
    twice = Combined([hospital(0, patients=list("abcd")), hospital(0, patients=list("wxyz"))])
    assert len({item.patient for item in load_corpus(twice).recordings}) == 4


def test_a_patient_of_one_database_is_one_by_whichever_way(tmp_path, write_record):
    for name in ("100", "101", "103", "201", "202"):
        write_record(tmp_path, name)

    def part(*records):
        return MITBIHArrhythmia(tmp_path, records=records, check_annotations=False)

    split_in_two = load_corpus(Combined([part("100", "201"), part("101", "202")]))
    assert len({item.patient for item in split_in_two.recordings}) == 3

    trained = Combined([part("100", "201"), part("101", "103")])
    plan = small_experiment(dataset=trained, evaluation=CrossDatabase(part("202"))).plan()
    (fold,) = plan.folds()
    fitted = {plan.corpus.recordings[index].name for index in plan.segments.record[np.append(fold.train, fold.val)]}
    assert fitted == {"combined/mitdb/100", "combined/mitdb-2/101", "combined/mitdb-2/103"}


def test_a_combined_dataset_is_tested_whole():
    plan = small_experiment(evaluation=CrossDatabase(two_populations())).plan()
    (fold,) = plan.folds()
    assert len(plan.segments.patients_of(fold.test)) == 8
    tested = plan.corpus.signal(len(plan.corpus.recordings) - 1)
    assert np.array_equal(tested, load_corpus(two_populations()).signal(7))


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"of": ["mitdb"]}, "two or more"),
        ({"of": ["mitdb", "ptbxl"]}, "not labelled alike"),
        ({"of": ["mitdb", "cpsc2020"]}, "not labelled alike"),
        ({"of": ["mitdb", "svdb"], "sources": ["a", "a"]}, "2 different names"),
        ({"of": ["synthetic", "synthetic"], "records": ["s000"]}, "Begin it with its source"),
    ],
)
def test_what_cannot_be_combined_is_refused(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_corpus(registry.build("dataset", {"name": "combined", **spec}))


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 30)), max_size=8), st.integers(0, 9))
def test_each_source_tests_once_and_nobody_is_on_two_sides(visitors, seed):
    people = [(source, 10 * "abc".index(source) + number) for source in "abc" for number in range(10)] + visitors[:4]
    content = {f"r{at}": (noise(1.5, at), Annotation(labels=["AFIB", "SINUS"][at % 2])) for at in range(len(people))}
    patients = {name: f"p{person}" for name, (_, person) in zip(content, people, strict=True)}
    metadata = {name: {"source": source} for name, (source, _) in zip(content, people, strict=True)}
    dataset = Given(content, patients, metadata)
    plan = Experiment(dataset, RHYTHMS, "sequence1.5s", "majority", LeaveOneSourceOut(), seed=seed).plan()

    sources = np.array([source for source, _ in people])[plan.segments.record]
    for source, fold in zip("abc", plan.folds(), strict=True):
        assert fold.test.tolist() == np.flatnonzero(sources == source).tolist()
        train, val, test = (set(plan.segments.patients_of(indices)) for indices in fold.parts().values())
        assert not (train & val or train & test or val & test)


def test_leaving_a_source_out_needs_sources():
    with pytest.raises(InputError, match="gives no source"):
        small_experiment(evaluation="leave-one-source-out").plan()
    with pytest.raises(InputError, match="needs two sources"):
        small_experiment(dataset=two_populations(records=["synthetic/s000"]), evaluation="leave-one-source-out").plan()


def test_its_stored_row_can_be_trained_again(tmp_path):
    experiment = small_experiment(dataset=two_populations(), classifier="chance", evaluation="leave-one-source-out")
    assert not Study([experiment]).run(tmp_path / "run", jobs=0, report=False).failures
    (folder,) = store(tmp_path / "run", tmp_path / "rows")
    assert experiment_of(open_row(folder).config).plan().name == experiment.plan().name
    assert stored_results(tmp_path / "rows").summary.test_patients.tolist() == [8]


def test_mitdb_and_svdb_give_the_sum_of_their_published_counts(real_data, capsys):
    parts = f"[{{name: mitdb, path: '{real_data}/mitdb'}}, {{name: svdb, path: '{real_data}/svdb'}}]"
    run_command("ecgdl inspect combined --task form --json", "--set", f"of={parts}")
    found = json.loads(capsys.readouterr().out)
    assert found["classes"] == {"N": 90_631 + 15_238, "SVEB": 2_781 + 3_631, "VEB": 7_236 + 1_077}
    assert (found["sources"], found["patients"], found["fs"]) == ({"mitdb": 48, "svdb": 8}, 55, [128, 360])
