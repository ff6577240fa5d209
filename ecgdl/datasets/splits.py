"""The split that a user's files state, in a column or in the names of their folders and files."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from ecgdl.datasets.values import HoldoutSplit

_WORDS = {
    "train": "train|training",
    "val": "val|valid|validation|validate|dev",
    "test": "test|testing|holdout|heldout",
}
_PARTS = {part: re.compile(rf"\b({words})(set|data)?\b") for part, words in _WORDS.items()}
_CLINICAL_TEST = re.compile(r"\b(stress|exercise|treadmill|tilt|walk|step|effort) test\b")


def part_in(name: str) -> str | None:
    """The one of "train", "val" and "test" that is a word of a name, as in `mitbih_test.csv` or `TrainSet2`."""
    words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)).lower()
    words = _CLINICAL_TEST.sub("", words)
    found = [part for part, pattern in _PARTS.items() if pattern.search(words)]
    return found[0] if len(found) == 1 else None


def split_in_paths(files: Mapping[str, Path], top: Path) -> HoldoutSplit | None:
    """The split that the names below `top` state, given the file of each record. The innermost name counts."""
    distinct = set(files.values())
    files_hold_many = len(distinct) < len(files)
    in_holder, in_name = {}, {}
    places_of_tests = set()
    part_of = cache(part_in)  # many files share their folders
    for file in distinct:
        *folders, name = _names_below(top, file)
        holders = [*folders, name] if files_hold_many else folders
        in_holder[file] = next(filter(None, map(part_of, reversed(holders))), None)
        in_name[file] = part_of(name)
        places_of_tests |= {tuple(holders[:depth]) for depth, holder in enumerate(holders) if part_of(holder) == "test"}
    # With nothing called train, a folder `test` in each person's folder is a visit, as beside `retest` or `baseline`.
    are_visits = "train" not in in_holder.values() and len(places_of_tests) > 1
    if not are_visits and (split := split_of({record: in_holder[file] for record, file in files.items()})):
        return split
    # One recording is often called a test. It takes others that are called train to make that a split.
    if "train" in in_name.values():
        return split_of({record: in_name[file] for record, file in files.items()})
    return None


def _names_below(top: Path, file: Path) -> tuple[str, ...]:
    """The names from `top` down to a file, or all of a file elsewhere. `relative_to` is slow for many files."""
    depth = len(top.parts)
    is_below = len(file.parts) > depth and file.parts[:depth] == top.parts
    return file.parts[depth:] if is_below else file.parts


def split_of(parts: Mapping[str, str | None]) -> HoldoutSplit | None:
    """The split of records that have these parts. None unless there is something to train on and to score.

    A record with no part trains. Where there are only `train` and `val`, the latter is what is scored.
    """
    train = [record for record, part in parts.items() if part in ("train", None)]
    val = [record for record, part in parts.items() if part == "val"]
    test = [record for record, part in parts.items() if part == "test"]
    if not test and "train" in parts.values():
        val, test = [], val
    return HoldoutSplit(train, val, test) if train and test else None
