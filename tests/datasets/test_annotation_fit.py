"""Annotations that belong to another stretch of signal are found before anything is trained."""

import numpy as np
import pytest

from ecgdl.datasets import Annotation, Dataset, MITBIHSupraventricular, WFDBDataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import InputError
from ecgdl.inspection import inspect
from tests.toys import heartbeats

FS = 250


def corpus_with(spoil, citation="", **settings):
    """A good record, and one whose signal and beats have been through `spoil`."""
    records = {"good": heartbeats(60, FS, seed=1), "other": spoil(*heartbeats(60, FS, seed=2))}
    signals = {name: signal for name, (signal, _) in records.items()}
    labels = {name: Annotation(beats, ["N"] * len(beats)) for name, (_, beats) in records.items()}
    dataset = Dataset.from_arrays(signals, labels, FS, units="mV", **settings)
    dataset.citation = citation
    return load_corpus(dataset)


def cropped(signal, beats):
    return signal[10 * FS + 40 :], beats


@pytest.mark.parametrize(
    "spoil",
    [
        cropped,
        lambda signal, beats: (signal, beats + round(0.3 * FS)),
        lambda signal, beats: (signal, np.round(beats * 360 / FS)),
        lambda signal, beats: (np.delete(signal, slice(30 * FS, 33 * FS + 60)), beats),
    ],
    ids=["cropped", "late", "at another rate", "a piece taken out"],
)
def test_a_record_whose_beats_miss_the_peaks_is_left_out(spoil):
    corpus = corpus_with(spoil)
    assert corpus.left_out == {"other": "annotations do not fit"}
    assert "miss the R peaks" in " ".join(corpus.notes) and "check_annotations" in " ".join(corpus.notes)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda signal, beats: (signal, beats - round(0.06 * FS)),
        lambda signal, beats: (signal, beats[::7]),
        lambda signal, beats: (-signal, beats),
        lambda signal, beats: (np.random.default_rng(0).normal(0, 0.3, len(signal)), beats),
        lambda signal, beats: (np.where(np.arange(len(signal)) < 40 * FS, np.nan, signal), beats),
    ],
    ids=["on the QRS onset", "only some beats", "inverted", "noise", "mostly missing"],
)
def test_a_record_that_may_be_right_is_kept_in_silence(spoil):
    corpus = corpus_with(spoil)
    assert not corpus.left_out and not any("nnotat" in note for note in corpus.notes)


def test_a_signal_that_lost_only_its_end_is_kept_with_a_note():
    corpus = corpus_with(lambda signal, beats: (signal[: 40 * FS], beats))
    assert not corpus.left_out
    assert any("past an end" in note and note.startswith("Record other: ") for note in corpus.notes)


def test_the_check_can_be_turned_off_and_a_published_database_only_gets_a_note():
    assert not corpus_with(cropped, check_annotations=False).left_out
    published = corpus_with(cropped, citation="Someone (2001).")
    assert not published.left_out and any("other: The annotated beats seem to miss" in note for note in published.notes)


def test_cropped_records_as_users_bring_them(real_data):
    with pytest.raises(InputError, match=r"r0 .*past an end.*miss the R peaks.*r1 .*r2 "):
        inspect(WFDBDataset(real_data / "user-files/cropped"), "form", "beats0.72s")


def test_real_annotations_fit(real_data):
    corpus = load_corpus(MITBIHSupraventricular(real_data / "svdb"))
    assert not any(recording.doubts for recording in corpus.recordings)
