"""Tasks: which types make up each class."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ecgdl._own_code.values import added_setting
from ecgdl._support import limits
from ecgdl._support.paths import TASKS
from ecgdl.errors import InputError, some, unknown, warn
from ecgdl.files.tables import Row, TextTable, find_table, readings
from ecgdl.labels.dictionary import LabelDictionary, match_name, match_type
from ecgdl.labels.spellings import unknown_type, usual_type

LABEL_SEPARATOR = "|"  # between the classes of one item, in stored predictions
# What a task file's columns, or a task's mapping in a config, may set beside the classes.
TASK_SETTINGS = {"multi_label": bool, "keep_negatives": bool, "lead": str}
_FLAGS = dict.fromkeys(("yes", "y", "true", "1", "x"), True) | dict.fromkeys(("no", "n", "false", "0"), False)

# A class as a file gives it: the line of its types, its name, and the text that lists its types.
_ClassLine = tuple[int, str, str]


@dataclass(frozen=True)
class Task:
    """The classes that a classifier tells apart.

    Attributes:
        name: The name in tables.
        classes: The class names, in the order of a model's outputs.
        types: For each class, the types of the label dictionary that belong to it.
        multi_label: Whether an example can have several classes at once.
        keep_negatives: In a multi-label task, whether an example whose labels are all outside the task stays, as a
            negative of every class. With False it is left out, as it is from any single-label task.
        lead: The `lead` of a dataset that sets none, such as "all". None is the dataset's usual lead.
        excepted: Labels of a dataset that count for no class, although their type is in one.
    """

    name: str
    classes: tuple[str, ...]
    types: tuple[tuple[str, ...], ...]
    multi_label: bool = False
    keep_negatives: bool = field(default=True, kw_only=True)
    lead: str | None = field(default=None, kw_only=True)
    excepted: frozenset[str] | None = added_setting()
    # The types that the task's author wrote in a usual spelling, such as 1AVB for AVB1.
    _spelled: frozenset[str] = field(default=frozenset(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if any(isinstance(types, str) for types in self.types) or len(self.types) != len(self.classes):
            raise InputError(f"The task '{self.name}' needs one list of types for each class.")
        object.__setattr__(self, "classes", tuple(self.classes))
        object.__setattr__(self, "types", tuple(tuple(types) for types in self.types))
        if not 2 <= len(self.classes) <= limits.CLASSES:
            raise InputError(
                f"The task '{self.name}' needs 2 to {limits.CLASSES:,} classes, and has {len(self.classes):,}."
            )
        owners: dict[str, str] = {}
        for name, types in zip(self.classes, self.types, strict=True):
            if not name or "|" in name or "\n" in name:
                raise InputError(f"The class name {name!r} is empty, or holds '|' or a line break. Rename it.")
            if self.classes.count(name) > 1:
                raise InputError(f"The task '{self.name}' has two classes named '{name}'. Join or rename them.")
            if not types:
                raise InputError(f"The class '{name}' has no type. List at least one.")
            for kind in types:
                if owners.setdefault(kind, name) != name:
                    raise InputError(
                        f"The type '{kind}' is in the classes '{owners[kind]}' and '{name}'. Keep it in one."
                    )

    @property
    def normal(self) -> int | None:
        """The index of the class that holds N, or else SINUS. An abnormal class wins over it."""
        index = self.class_index("N")
        return self.class_index("SINUS") if index is None else index

    def class_index(self, type: str | None) -> int | None:
        """The index of the class that holds a type, or None if the task leaves that type out."""
        return next((index for index, types in enumerate(self.types) if type in types), None)


def class_of_label(task: Task, label: str, kind: str | None) -> int | None:
    """The index of the class of a dataset's label, whose type is `kind`. None if the task leaves it out.

    A usual spelling in the data counts in a multi-label task, where passing over a label would deny its class. In
    another, it counts only for the types that the task itself names by such a spelling. Otherwise each spelling that
    ecgdl learns would change the segments of stored studies.
    """
    if label in (task.excepted or ()):
        return None
    index = task.class_index(kind or label)
    meant = usual_type(kind or label)
    if index is None and (task.multi_label or meant in task._spelled):
        return task.class_index(meant)
    return index


def unknown_class(task: Task, name: str) -> str:
    """Word the message for a name that is not a class. It offers no look-alike, which would be another diagnosis."""
    index = class_of_label(task, name, usual_type(name))
    hint = "" if index is None else f" That type is in the class '{task.classes[index]}'."
    return f"Unknown class '{name}'.{hint} Choose from: {some(task.classes, 20)}."


def task_from_words(name: str, classes: Mapping[str, Sequence[str]], known: Collection[str]) -> Task:
    """A task whose classes list types of `known`, by name or in a usual spelling."""
    types, spelled = [], set()
    for words in classes.values():
        kinds = []
        for word in words:
            kind = match_type(word, known)
            if kind is None:
                kind = usual_type(word)
                if kind is None:
                    raise InputError(unknown_type(word))
                spelled.add(kind)
            kinds.append(kind)
        types.append(tuple(kinds))
    cases = Counter(class_name.casefold() for class_name in classes if len(class_name) > 1)
    if alike := [class_name for class_name in classes if cases[class_name.casefold()] > 1]:
        warn(f"The task '{name}' has the classes {some(alike)}, which differ only in case. Join them if they are one.")
    return Task(name, tuple(classes), tuple(types), _spelled=frozenset(spelled))


def bundled_tasks() -> list[str]:
    """The names of the tasks that come with ecgdl."""
    return sorted(path.stem for path in TASKS.glob("*.csv"))


def load_task(name_or_path: str | Path, extra_types: Iterable[str] = ()) -> Task:
    """Load a bundled task, or a task file with a row per class or in ECGDL's two-row form.

    Args:
        name_or_path: A name from `bundled_tasks`, or the path of a CSV or Excel file.
        extra_types: Types to accept beside those of the bundled dictionary.
    """
    bundled = match_name(name_or_path, bundled_tasks()) if isinstance(name_or_path, str) else None
    path = TASKS / f"{bundled}.csv" if bundled else Path(name_or_path).expanduser()
    if not (path.exists() or path.suffix or len(path.parts) > 1):
        raise InputError(unknown("task", name_or_path, bundled_tasks()) + " Or give the path of a task file.")

    required = {"class": ["classes", "class name"], "types": ["type"]}
    table = find_table(path, required, dict.fromkeys([*TASK_SETTINGS, "except"], ()), ragged=True)
    entries = _two_rows(path) if table is None else _row_per_class(table)
    known = LabelDictionary.bundled().types | set(extra_types)
    classes: dict[str, list[str]] = {}
    for line, name, listed in entries:
        try:
            classes.setdefault(name, []).extend(_type_words(listed, known))
        except InputError as error:
            raise InputError(f"{path}, line {line}, class '{name}': {error}") from None
    settings = {} if table is None else _settings(table)
    try:
        task = task_from_words(path.stem, classes, known)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    each_once = tuple(tuple(dict.fromkeys(types)) for types in task.types)
    return replace(task, types=each_once, **settings)


def _type_words(listed: str, known: Collection[str]) -> list[str]:
    """The types in a cell, as they are written. Spaces part them, except within the name of a diagnosis."""
    found = []
    for phrase in re.split(r"[,;|\n]", listed):
        words = phrase.split()
        strange = [word for word in words if match_type(word, known) is None]
        if strange and usual_type(phrase):
            found.append(" ".join(words))
        elif all(usual_type(word) for word in strange):
            found += words
        else:
            unreadable = [word for word in strange if not usual_type(word)]
            raise InputError(unknown_type(unreadable[0] if len(unreadable) == 1 else " ".join(words)))
    return found


def _row_per_class(table: TextTable) -> list[_ClassLine]:
    entries = []
    for row in table.rows:
        # Types typed without quotes spill into the cells past the header.
        spilled = row.cells[len(table.header) :]
        if spilled and table.columns["types"] != len(table.header) - 1:
            raise table.error(row, 'the row is longer than the header. Put the types in quotes: "PVC,VEB".')
        entries.append((row.line, table.required(row, "class"), ",".join([table.text(row, "types"), *spilled])))
    return entries


def _settings(table: TextTable) -> dict[str, Any]:
    """What the file's other columns set. Each of `TASK_SETTINGS` holds for the whole task, so its rows must agree."""
    excepted = [label for row in table.rows for label in re.findall(r"[^\s,;|]+", table.text(row, "except"))]
    settings: dict[str, Any] = {"excepted": frozenset(excepted) or None}
    for row in table.rows:
        for name in TASK_SETTINGS:
            if text := table.text(row, name):
                value = text if name == "lead" else _FLAGS.get(text.lower())
                if value is None or settings.setdefault(name, value) != value:
                    fix = "the same leads in every row" if name == "lead" else "yes in every row, or no in every row"
                    raise table.error(row, f"{name} is '{text}'. Write {fix}.")
    return settings


def _two_rows(path: Path) -> list[_ClassLine]:
    for reading in readings(path):
        rows = [row for row in reading if len(row.cells) > 1 or not row.cells[0].startswith("#")]
        if _is_two_row_form(rows):
            names, types = rows[-2:]
            # A table saved from pandas begins with an unnamed index column.
            pairs = list(zip(names.cells, types.cells, strict=True))[0 if names.cells[0] else 1 :]
            if len({name for name, _ in pairs}) < len(pairs):
                raise InputError(f"{path}, line {names.line}: a class is named twice. Join or rename them.")
            return [(types.line, name, listed) for name, listed in pairs]
    raise InputError(
        f"{path} is not a task file. Write the header class,types and a row for each class, such as "
        'VEB,"PVC,VEB". Or write two rows of equal length: '
        "the class names, and under each its types in quotes."
    )


def _is_two_row_form(rows: Sequence[Row]) -> bool:
    if len(rows) < 2 or any(len(title.cells) > 1 for title in rows[:-2]):
        return False
    names, types = rows[-2:]
    return 2 <= len(names.cells) == len(types.cells) and not any("," in name for name in names.cells)


@dataclass(frozen=True)
class OwnLabels:
    """The task "labels", whose classes are known once the dataset is read. `Task` describes the attributes."""

    multi_label: bool = False
    keep_negatives: bool = True
    lead: str | None = None
    name = "labels"
