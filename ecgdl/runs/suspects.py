"""Stored folds that may be wrong, because of how a release ran them or because of the files that they used."""

import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ecgdl._own_code.inputs import passed_between_folds, read_in_two_states
from ecgdl._own_code.origins import holds_a_model
from ecgdl._own_code.watching import FileRecord
from ecgdl.errors import some

_RELEASES_WITHOUT_ISOLATION = ("0.1.0", "0.2.0")
_LAYER_POLICY = re.compile(r'DTypePolicy",\s*"config":\s*\{\s*"name":\s*"(\w+)"')


def doubt_about(
    manifest: Mapping[str, Any], folds: Sequence[Path], files: Sequence[FileRecord], others_files: Sequence[FileRecord]
) -> str | None:
    """Why an experiment's folds may be wrong, and what to do about it. None if nothing is known against them."""
    if not folds:
        return None
    if manifest.get("model_code") and _lacked_isolation(manifest):
        return (
            "It is a classifier of your own that ecgdl 0.2.0 ran. That release could carry trained weights from one "
            "fold into the next, and scored answers that were not probabilities. Run the study again to replace it."
        )
    if folds_with_leaked_precision(manifest, folds):
        return (
            "ecgdl 0.2.0 trained some of its folds in a precision that was set for another network. "
            "Run the study again to replace them."
        )
    if passed := [name for name in passed_between_folds(files, others_files) if holds_a_model(name)]:
        return (
            f"One of its folds may have read {some(passed)} as another fold wrote it, and with it what was learned "
            "from its own test patients. Let each fit write to a folder of its own, such as tempfile.mkdtemp()."
        )
    if changed := read_in_two_states(files):
        return f"Its folds read {some(changed)}, which changed while they ran. Run the study again to replace it."
    return None


def folds_with_leaked_precision(manifest: Mapping[str, Any], folds: Sequence[Path]) -> list[Path]:
    """The folds of a built-in network whose stored model shows that it was not trained in float32."""
    if manifest.get("model_code") or manifest["engine"] is None or not _lacked_isolation(manifest):
        return []
    return [fold for fold in folds if _policies_in(fold / "model" / "model.keras") - {"float32"}]


def _lacked_isolation(manifest: Mapping[str, Any]) -> bool:
    return manifest["versions"].get("ecgdl") in _RELEASES_WITHOUT_ISOLATION


def _policies_in(saved_model: Path) -> set[str]:
    try:
        with zipfile.ZipFile(saved_model) as archive:
            return set(_LAYER_POLICY.findall(archive.read("config.json").decode()))
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return set()
