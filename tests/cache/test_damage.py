"""A file of the cache that has other bytes under the same size is made again, whatever it holds."""

import os
import time

import numpy as np
import pytest

from ecgdl._cache.inventory import list_entries
from ecgdl._support import hashing
from ecgdl.context.request import Context
from ecgdl.context.table import load_table
from ecgdl.datasets import Synthetic
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.datasets.loading.noisy import NoisyCorpus
from ecgdl.datasets.loading.signal_powers import signal_powers
from ecgdl.datasets.loading.store import load_store
from ecgdl.datasets.nstdb import NoiseHalf
from ecgdl.processing import Step
from ecgdl.transforms import Beats


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGDL_CACHE", str(tmp_path))
    return tmp_path


def damage(path):
    """Change one byte near the end, and leave the size and the time of the last change as they were."""
    before, content = path.stat(), bytearray(path.read_bytes())
    content[-2] ^= 0x41
    with open(path, "r+b") as file:
        file.write(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def small_corpus():
    return load_corpus(Synthetic(patients=2, duration_s=8, fs=100))


def fill_with_every_kind():
    corpus = small_corpus()
    store = load_store(corpus, 50)
    load_table(corpus, store, Context().layout(Beats(duration_s=0.72), 50), annotated=True)
    noise = NoiseHalf("em", np.random.default_rng(0).normal(size=(2000, 2)).astype("float32"), 100)
    load_store(NoisyCorpus.of(corpus, signal_powers(corpus), noise, 6, intermittent=False), 100)


def test_every_file_of_every_kind_of_entry_is_restored(cache):
    fill_with_every_kind()
    assert len(list_entries()) >= 5
    sound = {path: path.read_bytes() for path in cache.glob("signals/*/data/*")}
    for path in sorted(sound, key=lambda path: not path.name.endswith(".f32")):
        damage(path)
        fill_with_every_kind()
        assert path.read_bytes() == sound[path], path.name


def test_a_process_reads_a_sound_file_once_and_still_sees_later_damage(monkeypatch):
    monkeypatch.setattr(hashing, "_CLOCK_TICK_S", 0.02)
    expected, (path,) = small_corpus().signal(1).copy(), small_corpus().signal_files
    time.sleep(0.05)
    small_corpus()
    damage(path)
    time.sleep(0.05)
    assert np.array_equal(small_corpus().signal(1), expected)

    read, checksum = [], hashing._checksum
    monkeypatch.setattr(hashing, "_checksum", lambda path: read.append(path) or checksum(path))
    time.sleep(0.05)
    for _ in range(3):
        small_corpus()
    assert read.count(path) == 1


class Dither(Step):
    def apply_lead(self, lead_mv, fs):
        return lead_mv + np.random.normal(0, 0.1, len(lead_mv))


def test_a_step_that_draws_random_numbers_is_made_again_as_it_was():
    store = load_store(small_corpus(), 100, [Dither()])
    expected = store.signal(1).copy()
    store.source.unlink()
    assert np.array_equal(load_store(small_corpus(), 100, [Dither()]).signal(1), expected)
