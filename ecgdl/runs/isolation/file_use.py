"""What follows from the files that the folds of a user's classifier read and wrote.

A file that it reads, such as pre-trained weights, decides its result as a setting does. A file that one fold writes
and another reads can carry what was learned from the second fold's test patients.
"""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from ecgdl._support.hashing import file_digest
from ecgdl.own_code.watching import FileRecord, path_of


def _inputs(records: Sequence[FileRecord]) -> set[tuple[str, str]]:
    """The name and the hash of each file that folds read, and that no fold wrote."""
    outputs = {name for record in records for name in record["written"]}
    return {(name, digest) for record in records for name, digest in record["read"].items() if name not in outputs}


def changed_inputs(records: Sequence[FileRecord], code_folder: Path | None) -> dict[str, str]:
    """The present hash of each file that has changed since a fold read it."""
    as_read = _inputs(records)
    now = {name: file_digest(path_of(name, code_folder)) for name in {name for name, _ in as_read}}
    return {name: now[name] for name, digest in sorted(as_read) if now[name] != digest}


def passed_between_folds(records: Sequence[FileRecord], others: Sequence[FileRecord] = ()) -> list[str]:
    """The names of the files through which a fold may have got what another fold wrote.

    Args:
        records: Of one experiment's folds.
        others: Of the folds of the other experiments in its run folder.
    """
    written_here = {name for record in records for name in record["written"]}
    # By content: the user may since have put other weights under that name.
    written_elsewhere = {digest for record in others for digest in record["written"].values()}
    passed = set()
    for reader in records:
        for name, digest in reader["read"].items():
            if name in written_here or digest in written_elsewhere:
                passed.add(name)
        for writer in [*records, *others] if reader["read_back"] else []:
            if writer is not reader and _at_once(reader, writer):
                passed.update(set(reader["read_back"]) & set(writer["written"]))
    return sorted({PureWindowsPath(name).name for name in passed})


def _at_once(first: FileRecord, second: FileRecord) -> bool:
    (first_start, first_end), (second_start, second_end) = first["during"], second["during"]
    return first_start < second_end and second_start < first_end


def read_in_two_states(records: Sequence[FileRecord]) -> list[str]:
    """The files that changed while the experiment ran, so that its folds read different contents."""
    states = Counter(name for name, _ in _inputs(records))
    return sorted({PureWindowsPath(name).name for name, count in states.items() if count > 1})
