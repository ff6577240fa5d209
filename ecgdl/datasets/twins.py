"""Databases that hold the same people under two names, and so must never stand on two sides of a split.

The 2021 challenge republished four databases with no patients and other names of records. Their records cannot all
be matched, so a whole source gives way to the database that it came from.
"""

import copy
from collections.abc import Iterable, Sequence

from ecgdl.datasets.base import Dataset
from ecgdl.datasets.cinc2021 import REPUBLISHED, CinC2021
from ecgdl.datasets.combined import Combined, parts_of
from ecgdl.datasets.loading.recording import Recording
from ecgdl.errors import InputError, some


def databases_in(dataset: Dataset) -> set[str]:
    """The public databases whose people a dataset holds, by their names in ecgdl."""
    found = set()
    for part in parts_of(dataset):
        if isinstance(part, CinC2021):
            found |= {REPUBLISHED[source] for source in part.chosen_sources() if source in REPUBLISHED}
        found |= _own_names(part)
    return found


def database_of(dataset: Dataset, recording: Recording) -> str:
    """The name of the database that a recording of a corpus's dataset first came from, such as "ptbxl" or "georgia"."""
    if isinstance(dataset, Combined):
        parts = dataset.parts()
        dataset = next(parts[word] for word in recording.name.split("/") if word in parts)
    if isinstance(dataset, CinC2021):
        source = str(recording.metadata["source"])
        return REPUBLISHED.get(source, source)
    return min(_own_names(dataset), default=dataset.name)


def without_twins(dataset: Dataset, others: Sequence[Dataset]) -> Dataset:
    """The dataset, or a copy without the sources that `others` hold under their own names. Its notes say so.

    Raises:
        InputError: Nothing else would be left of it.
    """
    if isinstance(dataset, Combined):
        whole = copy.copy(dataset)
        whole.of = [without_twins(part, [*others, *dataset.of]) for part in dataset.of]
        return whole
    if not isinstance(dataset, CinC2021) or not (twins := _twin_sources(dataset, others)):
        return dataset
    if len(twins) == len(dataset.chosen_sources()):
        raise InputError(f"{_same_people(twins)} Choose another source.")
    return dataset.without(twins)


def refuse_twins(datasets: Sequence[Dataset]) -> None:
    """Raise `InputError` if one of these holds the people of another under a second name."""
    for dataset in datasets:
        for part in parts_of(without_twins(dataset, ())):
            if isinstance(part, CinC2021) and (twins := _twin_sources(part, datasets)):
                rest = [source for source in part.chosen_sources() if source not in twins]
                fix = f"Give cinc2021 the setting source: [{', '.join(rest)}]." if rest else "Choose another source."
                raise InputError(f"{_same_people(twins)} {fix}")


def _same_people(twins: Sequence[str]) -> str:
    pairs = some(f"its source {source} is {REPUBLISHED[source]}" for source in twins)
    return f"cinc2021 holds people under a second name ({pairs}), who could be both trained on and tested."


def _twin_sources(challenge: CinC2021, others: Iterable[Dataset]) -> list[str]:
    names = {name for other in others for part in parts_of(other) for name in _own_names(part)}
    return [source for source in challenge.chosen_sources() if REPUBLISHED.get(source) in names]


def _own_names(dataset: Dataset) -> set[str]:
    """The name of a public database, also where a user's subclass has given it another."""
    return {cls.name for cls in type(dataset).__mro__ if issubclass(cls, Dataset) and vars(cls).get("citation")}
