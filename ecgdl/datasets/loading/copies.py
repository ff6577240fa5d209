"""Which recordings are copies of one another, whole or in part."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ecgdl._cache.entry import cached_folder
from ecgdl._own_code.values import digest
from ecgdl._support.forks import in_forks
from ecgdl._support.progress import progress_bar
from ecgdl.datasets.loading.decoded import code_version
from ecgdl.datasets.loading.recording import Recording
from ecgdl.processing.marks import FEWEST_SAMPLES, Patterns, beat_marks, matches, turn_marks

# A copy has the same leads in the same order, and the second serves where the first is flat.
LEADS_COMPARED = 2
_PATTERNS_SOUGHT = 64  # of each lead
_RECORDINGS_WORTH_A_PROCESS = 20
_FILE = "copies.json"


def copies_among(name: str, recordings: Sequence[Recording], signal_mv: Callable[[int], np.ndarray]) -> list[list[int]]:
    """The groups of recordings that share a stretch of signal, as sorted indices. The first use may fill the cache.

    Args:
        name: What the recordings are called together.
        signal_mv: Gives the (samples, leads) of the recording at an index.
    """
    if len(recordings) < 2:
        return []

    def write(folder: Path) -> None:
        (folder / _FILE).write_text(json.dumps(_groups(name, recordings, signal_mv)), encoding="utf-8")

    key = digest([code_version(), _FILE, [recording.digest for recording in recordings]])
    lease = cached_folder(key, f"{name}: copies of records", write)
    return json.loads((lease.folder / _FILE).read_bytes())


def _groups(name: str, recordings: Sequence[Recording], signal_mv: Callable[[int], np.ndarray]) -> list[list[int]]:
    def signs_of(index: int) -> tuple[list[str], list[Patterns]]:
        """A recording's exact marks, and the patterns of each lead."""
        recording = recordings[index]
        marks = [recording.signal_digest, *beat_marks(recording.annotation.beat_samples)]
        if recording.n_samples <= FEWEST_SAMPLES:
            return marks, []
        leads_mv = signal_mv(index)[:, :LEADS_COMPARED]
        return [*marks, *turn_marks(leads_mv)], [Patterns.of(lead_mv, recording.fs) for lead_mv in leads_mv.T]

    signs = {}
    with (
        in_forks(signs_of, range(len(recordings)), _RECORDINGS_WORTH_A_PROCESS) as results,
        progress_bar(f"Looking for copies in {name}", len(recordings)) as advance,
    ):
        for index, found in results:
            signs[index] = found
            advance()

    first_with_mark: dict[str, int] = {}
    pairs: list[tuple[int, int]] = []
    patterns: list[Patterns] = []
    owners: list[int] = []  # the recording of each of `patterns`
    for index, (marks, of_leads) in sorted(signs.items()):
        pairs += [(first_with_mark.setdefault(mark, index), index) for mark in marks]
        patterns += of_leads
        owners += [index] * len(of_leads)
    if patterns:
        pairs += _pairs_with_a_pattern(patterns, owners)
    return _connected(len(recordings), pairs)


def _pairs_with_a_pattern(patterns: Sequence[Patterns], owners: Sequence[int]) -> list[tuple[int, int]]:
    sought = [lead.spread(_PATTERNS_SOUGHT) for lead in patterns]
    found, as_copy_of = matches(Patterns.joined(patterns), np.concatenate(sought))
    first = np.repeat(owners, [len(lead) for lead in patterns])[found]
    second = np.repeat(owners, [len(words) for words in sought])[as_copy_of]
    return list(zip(first[first != second], second[first != second], strict=True))


def _connected(count: int, pairs: Sequence[tuple[int, int]]) -> list[list[int]]:
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(pairs)), np.transpose(pairs)), shape=(count, count))
    _, components = csgraph.connected_components(links, directed=False)
    members = defaultdict(list)
    for index, component in enumerate(components):
        members[component].append(index)
    return [group for group in members.values() if len(group) > 1]
