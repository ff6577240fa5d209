"""The size limit, and `ecgdl cache`."""

import copy
import gc
import json
import os
import pickle
import shlex
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from filelock import FileLock

from ecgdl import InputError, Study
from ecgdl._cache.entry import cached_folder
from ecgdl.cli.main import main
from ecgdl.datasets import Synthetic
from ecgdl.datasets.loading.corpus import join_corpora, load_corpus
from ecgdl.datasets.loading.store import load_store
from tests.doc_blocks import blocks
from tests.toys import Centroids, small_experiment

HOLDER = """
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.datasets import Synthetic

corpus = load_corpus(Synthetic(patients=1, duration_s=60, seed=50))
print(corpus.signal_files[0], flush=True)
input()
"""

CHURN = """
import sys
from ecgdl._cache.entry import cached_folder

for turn in range(150):
    key = f"{(turn + int(sys.argv[1])) % 3:032x}"
    lease = cached_folder(key, "churn", lambda folder: (folder / "content").write_text(key))
    for _ in range(20):
        assert (lease.folder / "content").read_text() == key
    del lease
"""


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGDL_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("ECGDL_CACHE_GB", raising=False)
    return tmp_path / "cache"


@pytest.fixture
def ecgdl(capsys):
    def run(line, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


def corpus_of(seed):
    """Its entry takes a little over 60 s x 360 Hz x 4 bytes, or 86 kB."""
    return load_corpus(Synthetic(patients=1, duration_s=60, fs=360, seed=seed))


def entry_of(seed):
    return corpus_of(seed).signal_files[0]


def unusable_entry(root, key):
    """An entry with no checksums, as earlier releases wrote them."""
    data = root / "signals" / (key * 32) / "data"
    data.mkdir(parents=True)
    (data.parent / ".lock").touch()
    (data / "signals.f32").write_bytes(bytes(4000))
    (data / "sizes.json").write_text(json.dumps({"signals.f32": 4000}))
    return data.parent


@contextmanager
def another_process():
    with subprocess.Popen([sys.executable, "-c", HOLDER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield process, process.stdout.readline().decode().strip()
        finally:
            process.kill()


def test_the_least_recently_used_entry_goes_first(monkeypatch):
    monkeypatch.setenv("ECGDL_CACHE_GB", "0.0003")  # room for three
    files = [entry_of(seed) for seed in range(3)]
    for age, file in enumerate(files):
        os.utime(file.with_name("checksums.json"), (1000 + age, 1000 + age))
    entry_of(0)
    files.append(entry_of(3))
    assert [file.exists() for file in files] == [True, False, True, True]


@pytest.mark.parametrize(
    "holder",
    [
        lambda corpus: corpus,
        copy.deepcopy,
        lambda corpus: join_corpora([corpus_of(7), corpus]),
        lambda corpus: load_store(corpus, corpus.fs),
    ],
    ids=["corpus", "copy", "joined", "store"],
)
def test_an_entry_stays_while_an_object_reads_it_and_no_longer(monkeypatch, holder):
    monkeypatch.setenv("ECGDL_CACHE_GB", "0")
    file = entry_of(0)
    held = holder(corpus_of(0))
    entry_of(1)
    assert file.exists()
    sent_to_a_worker = pickle.loads(pickle.dumps(held))  # noqa: S301
    del held
    entry_of(2)
    assert not file.exists() and type(sent_to_a_worker).__name__ in ("Corpus", "SignalStore")


def test_prepared_signals_and_context_stay_without_their_plan(ecgdl):
    plan = small_experiment(classifier="contextnet").plan()
    store, beats = plan.store, plan.beats
    del plan
    gc.collect()
    assert "Kept" in ecgdl("cache clear")
    assert len(store.signal(0)) and len(beats.arrays["position"])


def test_one_process_holds_one_lock_on_an_entry(root):
    corpora = [corpus_of(0) for _ in range(3)]
    assert len(list(root.glob("signals/*.lease"))) == 1
    corpora.clear()
    assert not list(root.glob("signals/*.lease"))


def test_another_process_keeps_its_entry_until_it_is_killed(ecgdl, monkeypatch, root):
    monkeypatch.setenv("ECGDL_CACHE_GB", "0")
    with another_process() as (process, file):
        entry_of(0)
        assert "Kept" in ecgdl("cache --clear") and " yes " in ecgdl("cache")
        assert os.path.exists(file)
        process.kill()
        process.wait()
        entry_of(1)
        assert not os.path.exists(file) and not list(root.glob("signals/*.lease"))


@pytest.mark.slow
def test_processes_that_evict_all_they_can_never_take_each_others_entries(monkeypatch):
    monkeypatch.setenv("ECGDL_CACHE_GB", "0")
    processes = [subprocess.Popen([sys.executable, "-c", CHURN, str(start)]) for start in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]


class Clearing(Centroids):
    """Clears the cache in its worker, before it reads its first signal."""

    def fit(self, train, val, setup):
        from ecgdl._cache.inventory import trim

        trim(0)
        return super().fit(train, val, setup)


@pytest.mark.parametrize("jobs", [0, 1])
@pytest.mark.slow
def test_a_study_larger_than_the_limit_runs_and_then_lets_go(ecgdl, monkeypatch, tmp_path, jobs):
    monkeypatch.setenv("ECGDL_CACHE_GB", "0")
    parts = {"classifier": Clearing(), "evaluation": {"name": "holdout", "val": ["s001"], "test": ["s000"]}}
    experiments = [small_experiment(**parts, preprocess=steps) for steps in ([], ["bandpass"])]
    study = Study(experiments)
    result = study.run(tmp_path / "run", jobs=jobs, report=False)
    assert not result.failures
    assert "over its limit" in ecgdl("cache")
    assert "in 2 entries" in ecgdl("cache clear")


@pytest.mark.parametrize("text", ["20GB", "1,5", "-1", "nan"])
def test_a_bad_limit_is_named(ecgdl, monkeypatch, text):
    monkeypatch.setenv("ECGDL_CACHE_GB", text)
    with pytest.raises(InputError, match=f"ECGDL_CACHE_GB is '{text}'"):
        corpus_of(0)
    assert "ECGDL_CACHE_GB" in ecgdl("cache", status=2)


def test_the_listing(ecgdl, root):
    assert "0 B in 0 entries" in ecgdl("cache") and "Deleted 0 B" in ecgdl("cache clear") and not root.exists()
    store = load_store(corpus_of(0), 100)
    os.utime(unusable_entry(root, "a"), (1e9, 1e9))
    printed = ecgdl("cache")
    assert str(root) in printed and "in 3 entries" in printed and "20.0 GB" in printed
    *_, first, second, oldest = (" ".join(line.split()) for line in printed.splitlines())
    assert f"{store.signal(0).nbytes / 1000:.0f}.1 kB yes synthetic: signals at 100 Hz" in first + second
    assert "no synthetic: 1 records, decoded" in first + second
    assert oldest.startswith("2001-09-0") and oldest.endswith("4.0 kB no nothing usable")
    assert "Unknown action 'wipe'" in ecgdl("cache wipe", status=2)


def test_clearing_deletes_all_that_is_ours_and_nothing_else(ecgdl, root, tmp_path):
    new = entry_of(0).parents[1]
    old, killed, visited = (unusable_entry(root, key) for key in "abc")
    (killed / "data").rename(killed / ".partial-0123456789ab")
    names = ["thesis.txt", "signals/100.dat", "signals/my.lease", "signals/mine/data/signals.f32"]
    names += [f"signals/{'d' * 32}/data/signals.f32", f"signals/{'e' * 32}/data/checksums.json", f"signals/{'f' * 32}"]
    own = [*(root / name for name in names), visited / "notes.txt"]
    for path in own:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text('{"ecg.csv": 12}')

    for line in blocks("docs/large-studies.md#the-cache", "sh")[0].splitlines():
        printed = ecgdl(line.removeprefix("ecgdl "))
    assert "in 4 entries" in printed
    assert not any(path.exists() for path in (old, killed, visited / "data", new))
    assert all(path.read_text() == '{"ecg.csv": 12}' for path in own)


def test_an_entry_that_is_being_built_stays(ecgdl):
    def build(folder):
        (folder / "content").write_text("whole")
        assert "Kept" in ecgdl("cache clear")

    assert (cached_folder("a" * 32, "built", build).folder / "content").read_text() == "whole"


def refuse(*arguments, **options):
    raise PermissionError(13, "Permission denied")


def test_a_read_only_cache_serves_what_it_has(ecgdl, monkeypatch):
    expected = corpus_of(0).signal(0).copy()
    # File modes do not stop a test that runs as root.
    monkeypatch.setattr(FileLock, "acquire", refuse)
    monkeypatch.setattr(os, "utime", refuse)
    np.testing.assert_array_equal(corpus_of(0).signal(0), expected)
    printed = ecgdl("cache")
    assert "in 1 entry" in printed and " yes " not in printed
    assert "Cannot clear" in ecgdl("cache clear", status=1)


def test_an_entry_that_the_system_will_not_let_go_stays_whole(ecgdl, monkeypatch):
    file = entry_of(0)
    monkeypatch.setattr(type(file), "rename", refuse)  # as on Windows, while a program has a file open
    assert "Could not delete" in ecgdl("cache clear", status=1)
    assert file.exists()
