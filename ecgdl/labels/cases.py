"""Labels that differ only in case. Words are the same in any case, but one letter is not: j is not J."""

from collections.abc import Mapping

from ecgdl.errors import some
from ecgdl.labels.dictionary import LabelDictionary
from ecgdl.labels.task import Task, class_of_label


def folded(kind: str) -> str:
    """What a type has in common with those that are the same in another case."""
    return kind if len(kind) == 1 or kind in LabelDictionary.bundled().types else kind.casefold()


def case_notes(dataset: str, task: Task, types: Mapping[str, str | None]) -> list[str]:
    """What became of a dataset's labels that differ only in case, unless each has a type that says so.

    Args:
        types: The type of each label, or None if it has none.
    """
    by_lower_case: dict[str, list[str]] = {}
    for label in types:
        by_lower_case.setdefault(label.casefold(), []).append(label)

    joined, apart = [], []
    for labels in by_lower_case.values():
        classes = {class_of_label(task, label, types[label]) for label in labels}
        if len(labels) == 1 or classes == {None} or all(types[label] for label in labels):
            continue
        listed = " and ".join(f"'{label}'" for label in labels)
        if len(classes) == 1:
            joined.append(listed)
        else:
            apart.append(listed)

    notes = []
    if joined:
        notes.append(f"{dataset}: the labels {some(joined)} differ only in case, and are taken as one class.")
    if apart:
        notes.append(
            f"{dataset}: the labels {some(apart)} differ only in case, and are not taken as one class, since a beat "
            "symbol has another meaning in the other case. If they are one, give them one type with label_map."
        )
    return notes
