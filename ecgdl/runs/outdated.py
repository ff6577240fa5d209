"""What has changed, outside the settings and the code, since the folds of an experiment were stored."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from ecgdl._own_code.inputs import changed_inputs, packages_used
from ecgdl._own_code.packages import last_changed, package_checksum, packages_reached
from ecgdl._own_code.tracing import Reach
from ecgdl.errors import InputError
from ecgdl.runs.storage import RunFolder, StoredExperiment


def changes_since(
    stored: Sequence[StoredExperiment], key: str, reach: Reach, code_folder: Path | None, folder: RunFolder
) -> dict[str, str]:
    """The present hash of each file and package that is not what the stored folds had.

    Args:
        key: Where fold.json has the record of the part: "files" or "step_files".
        reach: What that part names.
    """

    @cache
    def written_in_folder() -> set[str]:
        digests: set[str] = set()
        with suppress(InputError):  # another experiment's damage is reported with that one
            for experiment in folder.experiments(everything=True):
                for record in experiment.file_records(key):
                    digests.update(record["written"].values())
        return digests

    records = [record for experiment in stored for record in experiment.file_records(key)]
    if noted := {name for name, _ in packages_used(records)}:
        # Such as one that the code tries to import, and that was not installed then.
        unnoted = (packages_reached(reach.modules) & reach.modules) - noted
    else:
        unnoted = packages_reached(reach.modules, unloaded_too=True)  # release 0.3.0 noted none
    return changed_inputs(records, code_folder, written_in_folder) | _if_touched_since(stored, unnoted)


def _if_touched_since(stored: Sequence[StoredExperiment], packages: Collection[str]) -> dict[str, str]:
    """The checksums of some packages, unless all their files are older than the first fold that was stored."""
    stored_at = [fold.folder.stat().st_mtime for experiment in stored for fold in experiment.folds()]
    if not stored_at or all(last_changed(name) <= min(stored_at) for name in packages):
        return {}
    return {name: package_checksum(name) or "" for name in packages}
