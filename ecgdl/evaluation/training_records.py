"""Which answers of `ecgdl predict` are for records that its model was trained on. A score on those means nothing."""

import json
from collections.abc import Collection, Iterable
from pathlib import Path

from ecgdl.errors import InputError, some, warn

SUMMARY_SUFFIX = ".summary.json"
SUMMARY_KEY = "training_record"
REASON = "the model was trained on them"


def training_records_among(answer_files: Iterable[Path]) -> list[str]:
    """The names of those that the summary beside each file marks so. Other programs' answers have no summary."""
    seen, unchecked = [], []
    for path in answer_files:
        summary = path.with_suffix(SUMMARY_SUFFIX)
        if not summary.is_file():
            continue
        try:
            facts = dict(json.loads(summary.read_bytes()))
        except (ValueError, TypeError) as error:
            raise InputError(f"{summary} is damaged ({error}). Run `ecgdl predict` again, with --overwrite.") from error
        if facts.get(SUMMARY_KEY):
            seen.append(path.stem)
        elif facts.get("format") == 1:
            unchecked.append(path.stem)
    if unchecked:
        warn(
            f"An earlier release labelled {some(unchecked)}, and did not check whether its model was trained on them. "
            "To find out, run `ecgdl predict` again."
        )
    return seen


def check_others_are_left(answered: Collection[str], seen: Collection[str]) -> None:
    """Refuse if leaving out the training records leaves no answer to score."""
    if seen and not set(answered) - set(seen):
        raise InputError(
            f"The model was trained on every record that it answered for ({some(seen)}), so a score would mean "
            "nothing. Label records that it has not met, or add --training-records to score these all the same."
        )


def note_on(seen: Collection[str], are_scored: bool) -> str:
    """What the reader of a score must know of the training records."""
    if are_scored:
        return f"These scores flatter the model: it was trained on {len(seen):,} of the records, {some(seen)}."
    return (
        f"The model was trained on {len(seen):,} of the records, which are left out: {some(seen)}. "
        "To score them all the same, add --training-records."
    )
