import pickle
import shutil

import numpy as np
import pytest

from ecgdl import EcgdlWarning, InputError
from ecgdl.datasets import Annotation, Dataset, Synthetic
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.datasets.loading.store import load_store
from ecgdl.processing import BandPass
from ecgdl.processing.resample import resample, resample_chunks
from tests.toys import Given, noise, small_experiment

NORMAL = Annotation(labels=["N"])


class OnDisk(Dataset):
    fs = 100

    def records(self):
        return ["a"]

    def get_signal(self, record):
        with open(self.folder / "reads", "a") as log:
            log.write("x")
        return np.load(self.folder / "a.npy")

    def get_annotation(self, record):
        return NORMAL

    def source_files(self, record):
        return [self.folder / "a.npy"]


def test_a_record_is_decoded_once_until_its_content_changes(tmp_path):
    np.save(tmp_path / "a.npy", noise(2))
    first = load_corpus(OnDisk(tmp_path))
    assert load_corpus(OnDisk(tmp_path)).fingerprint == first.fingerprint
    assert (tmp_path / "reads").read_text() == "x"
    np.save(tmp_path / "a.npy", noise(2, seed=1))
    changed = load_corpus(OnDisk(tmp_path))
    assert changed.fingerprint != first.fingerprint
    np.testing.assert_allclose(changed.signal(0)[:, 0], noise(2, seed=1), rtol=1e-6)


@pytest.mark.parametrize(
    "harm", [lambda path: path.write_bytes(b"cut"), lambda path: shutil.rmtree(path.parent.parent)]
)
def test_a_damaged_or_deleted_cache_is_rebuilt(harm):
    dataset = Synthetic(patients=2, duration_s=5, seed=77)
    before = load_corpus(dataset)
    expected = before.signal(1).copy()
    harm(before.signal_files[0])
    assert np.array_equal(load_corpus(dataset).signal(1), expected)


def test_damaged_records_are_named_in_one_warning():
    content = {
        "good": (noise(2), NORMAL),
        "flat": (np.ones(200), NORMAL),
        "void": (np.full(200, np.nan), NORMAL),
    }
    with pytest.warns(EcgdlWarning, match="2 damaged of 3 records: flat .* void") as caught:
        corpus = load_corpus(Given(content))
    assert len(caught) == 1
    assert corpus.left_out == {"flat": "flat", "void": "all NaN"}
    with pytest.raises(InputError, match="strict"):
        load_corpus(Given(content, strict=True))


def test_identical_signals_join_their_patients():
    signals = {"a": 0, "b": 0, "c": 1, "d": 1, "e": 2}
    content = {name: (noise(2, seed), NORMAL) for name, seed in signals.items()}
    corpus = load_corpus(Given(content, patients={"b": "twice", "c": "twice"}))
    assert [recording.patient for recording in corpus.recordings] == ["a", "a", "a", "a", "e"]


@pytest.mark.parametrize(
    ("signal", "annotation", "message"),
    [
        (np.ones((2, 500)), NORMAL, r"shaped \(samples, leads\)"),
        (noise(2), Annotation([0.5], ["N"]), "whole sample numbers"),
        (noise(2), Annotation([1, 2], ["N"]), "must match"),
        (noise(2), "N", "must return an ecgdl.datasets.Annotation"),
    ],
)
def test_mistakes_in_a_users_dataset_are_explained(signal, annotation, message):
    with pytest.raises(InputError, match=message):
        load_corpus(Given({"a": (signal, annotation)}))


@pytest.mark.parametrize("new_fs", [100, 250, 500])
def test_resampling_keeps_time_and_removes_what_would_alias(new_fs):
    time_s = np.arange(3600) / 360
    signal = 2 + np.sin(2 * np.pi * 5 * time_s) + (new_fs < 360) * np.sin(2 * np.pi * 170 * time_s)
    result = resample(signal[:, None], 360, new_fs)[:, 0]
    expected = 2 + np.sin(2 * np.pi * 5 * np.arange(10 * new_fs) / new_fs)
    np.testing.assert_allclose(result[new_fs:-new_fs], expected[new_fs:-new_fs], atol=1e-3)
    assert np.abs(result - expected).max() < 0.4
    pieces = resample_chunks(np.array_split(signal[:, None], 7), 360, new_fs)
    np.testing.assert_allclose(np.concatenate(list(pieces))[:, 0], result, atol=1e-5)


@pytest.mark.parametrize("fs", [100, 250, 360, 500])
def test_a_beat_is_in_the_middle_of_its_segment_at_any_rate(fs):
    peaks = np.arange(36, 2000, 83)
    signal = np.exp(-0.5 * ((np.arange(2000)[:, None] - peaks) / 3) ** 2).sum(axis=1)
    beats = Annotation(peaks, np.resize(["N", "V"], len(peaks)))
    dataset = Given({str(index): (signal + 1e-3 * noise(20, index), beats) for index in range(4)})
    plan = small_experiment(dataset=dataset, classifier={"name": "majority", "fs": fs}).plan()
    batch = plan.part(np.arange(len(plan.segments))).examples.inputs.batch(slice(None))[..., 0]
    assert batch.shape[1] == round(0.72 * fs)
    assert np.abs(batch.argmax(axis=1) - 0.36 * fs).max() <= 1
    np.testing.assert_allclose(batch.mean(axis=1), 0, atol=1e-5)
    np.testing.assert_allclose(batch.std(axis=1), 1, atol=1e-4)


def test_padding_and_a_flat_lead_stay_zero():
    content = {
        str(index): (
            np.stack([5 + noise(3, index), np.full(300, 1.7)], axis=1),
            Annotation(labels=["NV"[index % 2]]),
        )
        for index in range(4)
    }
    each_scaled = {"name": "sequence5s", "standardise": True}
    plan = small_experiment(dataset=Given(content, lead="all"), transform=each_scaled).plan()
    batch = plan.part(np.arange(4)).examples.inputs.batch(slice(None))
    assert not batch[:, 300:].any() and not batch[..., 1].any()
    np.testing.assert_allclose(batch[:, :300, 0].std(axis=1), 1, atol=1e-4)


def test_preprocessing_is_part_of_the_key_and_a_store_travels_as_a_path():
    corpus = load_corpus(Synthetic(patients=2, duration_s=60))
    plain, filtered = load_store(corpus, 200), load_store(corpus, 200, [BandPass()])
    assert not np.allclose(plain.signal(0), filtered.signal(0))
    assert len(pickle.dumps(plain)) < 2000
