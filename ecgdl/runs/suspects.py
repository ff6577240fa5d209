"""Stored folds that may be wrong because of the files that a user's code read and wrote in them."""

from collections.abc import Sequence

from ecgdl._own_code.inputs import passed_between_folds, read_in_two_states
from ecgdl._own_code.origins import holds_a_model
from ecgdl._own_code.watching import FileRecord
from ecgdl.errors import some


def doubt_about(files: Sequence[FileRecord], others_files: Sequence[FileRecord]) -> str | None:
    """Why an experiment's folds may be wrong, and what to do about it. None if nothing is known against them."""
    if passed := [name for name in passed_between_folds(files, others_files) if holds_a_model(name)]:
        return (
            f"One of its folds may have read {some(passed)} as another fold wrote it, and with it what was learned "
            "from its own test patients. Let each fit write to a folder of its own, such as tempfile.mkdtemp()."
        )
    if changed := read_in_two_states(files):
        return f"Its folds read {some(changed)}, which changed while they ran. Run the study again to replace it."
    return None
