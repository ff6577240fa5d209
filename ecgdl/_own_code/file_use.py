"""What follows from the files that the folds of a user's classifier read and wrote.

A file that it reads, such as pre-trained weights, decides its result as a setting does. A file that one fold writes
and another reads can carry what was learned from the second fold's test patients.
"""

from collections import Counter
from collections.abc import Sequence
from pathlib import PureWindowsPath

from ecgdl._own_code.inputs import files_read, packages_used
from ecgdl._own_code.scratch import belongs_to_a_tool
from ecgdl._own_code.watching import FileRecord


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
