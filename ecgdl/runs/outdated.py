"""What has changed, outside the settings and the code, since the folds of an experiment were stored."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from ecgdl.errors import InputError
from ecgdl.own_code.inputs import changed_inputs, packages_used
from ecgdl.own_code.packages import last_changed, package_checksum, packages_reached
from ecgdl.own_code.tracing import Reach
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
    changed = changed_inputs(records, code_folder, written_in_folder)
    if packages_used(records):
        return changed
    return changed | _packages_newer_than(stored, reach)


def _packages_newer_than(stored: Sequence[StoredExperiment], reach: Reach) -> dict[str, str]:
    """Release 0.3.0 noted no packages. One that has not been touched since the first fold was stored is unchanged."""
    stored_at = [fold.folder.stat().st_mtime for experiment in stored for fold in experiment.folds()]
    if not stored_at:
        return {}
    packages = packages_reached(reach.modules, unloaded_too=True)
    return {name: package_checksum(name) or "" for name in packages if last_changed(name) > min(stored_at)}
