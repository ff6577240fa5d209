"""What follows from the files and packages that a user's code was seen to use.

A file that it reads, such as pre-trained weights, decides its result as a setting does. A file that one fold writes
and another reads can carry what was learned from the second fold's test patients.
"""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from pathlib import Path, PureWindowsPath

from ecgdl._own_code.origins import belongs_to_a_tool, is_disposable
from ecgdl._own_code.packages import package_checksum
from ecgdl._own_code.watching import FileRecord, path_of
from ecgdl._support.hashing import MISSING, file_digest


def files_read(records: Sequence[FileRecord], key: str = "read") -> set[tuple[str, str]]:
    """The name and the hash of each file that was "read", or else only "named", and that was never written."""
    outputs = {name for record in records for name in record["written"]}
    return {(name, digest) for record in records for name, digest in record.get(key, {}).items() if name not in outputs}


def packages_used(records: Sequence[FileRecord]) -> set[tuple[str, str]]:
    """The name and the checksum of each package."""
    return {state for record in records for state in record.get("packages", {}).items()}


def changed_files(records: Sequence[FileRecord], code_folder: Path | None, key: str = "read") -> dict[str, str]:
    """The present hash of each of `files_read` that is not as it was, whosever it is."""
    as_read = files_read(records, key)
    now = {name: file_digest(path_of(name, code_folder)) for name in {name for name, _ in as_read}}
    return {name: now[name] for name, digest in sorted(as_read) if now[name] != digest}


def changed_inputs(
    records: Sequence[FileRecord], code_folder: Path | None, written_by_folds: Callable[[], Collection[str]] = set
) -> dict[str, str]:
    """The present hash of each file and package that has changed, and that may change a result.

    A file in a cache or a temporary folder has not changed by being deleted, or by a fold's writing it again.
    Nor has a file that the code only names by a fold's writing it, nor a package by being uninstalled.

    Args:
        written_by_folds: Gives the hashes of all that the folds of the run folder wrote.
    """
    read, named = changed_files(records, code_folder), changed_files(records, code_folder, "named")
    changed = {}
    for name, digest in (named | read).items():
        was_cleared_away = digest == MISSING and is_disposable(name)
        may_be_an_output = is_disposable(name) or name not in read
        is_an_output = may_be_an_output and digest in written_by_folds()
        if not (was_cleared_away or is_an_output or belongs_to_a_tool(name)):
            changed[name] = digest
    for name, checksum in sorted(packages_used(records)):
        if (now := package_checksum(name)) and now != checksum:
            changed[name] = now
    return changed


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
    """The files and packages that changed while the experiment ran, so that its folds read different contents."""
    states = Counter(name for name, _ in files_read(records) | packages_used(records) if not belongs_to_a_tool(name))
    return sorted({PureWindowsPath(name).name for name, count in states.items() if count > 1})
