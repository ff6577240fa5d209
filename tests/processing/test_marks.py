import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from ecgdl.datasets import PTBXL, Dataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.inference.provenance import TrainedOn
from ecgdl.processing.marks import Patterns, matches
from tests.toys import heartbeats

FS = 250
ORIGINAL = heartbeats(20, FS)[0]


def is_copy(lead, fs, original, original_fs=FS):
    found, _ = matches(Patterns.of(lead, fs), Patterns.of(original, original_fs).words)
    return len(found) > 0


@given(
    gain=st.sampled_from([-1000, -1, 0.01, 3]),
    offset=st.floats(-5, 5),
    fs=st.integers(64, 1000),
    start=st.integers(0, 8 * FS),
)
def test_a_copy_is_known_at_any_gain_rate_and_start(gain, offset, fs, start):
    copy = gain * (offset + signal.resample_poly(ORIGINAL[start:], fs, FS))
    assert is_copy(copy, fs, ORIGINAL)


@given(st.integers(1, 10_000))
def test_another_recording_of_beats_of_the_same_shape_is_no_copy(seed):
    assert not is_copy(heartbeats(20, FS, seed)[0], FS, ORIGINAL)


@pytest.mark.parametrize("period_s", [0.5, 1, 1.2])
@pytest.mark.parametrize("duty", [0.2, 0.5])
def test_two_recordings_that_start_with_a_calibration_wave_are_not_copies(period_s, duty):
    wave = signal.square(2 * np.pi * np.arange(30 * FS) / FS / period_s, duty)
    # The ECGs start at other moments of the wave, as they do when someone puts the electrodes on.
    first, second = (np.concatenate([wave[: -cut * 97], heartbeats(20, FS, cut)[0]]) for cut in (1, 2))
    assert not is_copy(first, FS, second)


@pytest.mark.parametrize("lead", [np.zeros(3000), np.full(3000, np.nan), ORIGINAL[:500], np.empty(0)])
def test_a_flat_missing_or_short_lead_has_no_pattern(lead):
    assert not len(Patterns.of(lead, FS))


def test_a_saved_model_knows_a_resampled_cut_of_a_lead_that_it_did_not_use():
    leads = np.column_stack([heartbeats(120, FS, seed)[0] for seed in (1, 2)])
    dataset = Dataset.from_arrays([leads], ["N"], FS, patients=["p"], leads=["II", "V1"])
    trained_on = TrainedOn.read(TrainedOn.of(load_corpus(dataset), {"p"}).content())
    assert trained_on.knows(signal.resample_poly(leads[40 * FS : 80 * FS, 1:], 128, FS), 128)
    assert not trained_on.knows(ORIGINAL[:, None], FS)


def test_ptbxl_at_500_hz_is_a_copy_of_the_same_record_at_100_hz_and_of_no_other(real_data):
    corpus = load_corpus(PTBXL(real_data / "ptbxl", fs=100))
    known = [Patterns.of(corpus.signal(index)[:, 0], 100).words for index in range(len(corpus.recordings))]
    owners = np.repeat([recording.name for recording in corpus.recordings], [len(words) for words in known])
    headers = sorted((real_data / "ptbxl" / "records500").glob("*/*.hea"))
    assert len(headers) == 39
    for header in headers:
        lead_ii = wfdb.rdrecord(header.with_suffix(""), channels=[1]).p_signal[:, 0]
        _, found = matches(Patterns.of(lead_ii, 500), np.concatenate(known))
        assert set(owners[found]) == {header.stem[:5]}
