"""Whether a command may write where results lie already.

It may if it made them itself from the same inputs, and nobody has changed them since. So each result says what it was
`made_from`, and has the SHA-256 of each file as it was `written`.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ecgdl._support.hashing import file_digest
from ecgdl.errors import InputError, some

# `export` adds `onnx` to a model's card, which is no edit.
_OUTSIDE_OWN_DIGEST = ("written", "onnx")


def sealed(facts: Mapping[str, Any], name: str, others: Mapping[str, bytes]) -> dict[str, Any]:
    """The content of a result's JSON file `name`, from facts that include `made_from`, and its other files."""
    written = {other: hashlib.sha256(content).hexdigest() for other, content in others.items()}
    return {**facts, "written": {name: _own_digest(facts), **written}}


def check_replaceable(sealed_file: Path, others: Iterable[Path], made_from: str, other_inputs: str) -> None:
    """Refuse to replace these files, unless that loses nothing.

    Args:
        other_inputs: What else they may have come from, such as "another recording or model".
    """
    existing = [path for path in (sealed_file, *others) if path.exists()]
    if not existing:
        return
    facts = _read(sealed_file)
    written = facts.get("written")
    if not isinstance(written, dict):
        raise refusal(existing, "and nothing says what that was made from")
    if facts.get("made_from") != made_from:
        raise refusal(existing, f"which came from {other_inputs}")
    now = {path: _own_digest(facts) if path == sealed_file else file_digest(path) for path in existing}
    if edited := [path for path in existing if now[path] != written.get(path.name)]:
        raise refusal(edited, "which changed after ecgdl wrote it")


def refusal(paths: Iterable[Path], why: str) -> InputError:
    return InputError(
        f"This would overwrite {some(paths, 3)}, {why}. Give another place with --out, or add --overwrite."
    )


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        return {}


def _own_digest(facts: Mapping[str, Any]) -> str:
    kept = {key: value for key, value in facts.items() if key not in _OUTSIDE_OWN_DIGEST}
    return hashlib.sha256(json.dumps(kept).encode()).hexdigest()
