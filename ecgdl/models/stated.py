"""The databases that a user states a model's weights to have been trained on, and who belongs to them."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from typing import Any

from ecgdl.datasets import DATASETS
from ecgdl.datasets.cinc2021 import REPUBLISHED, SOURCES, CinC2021
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.twins import database_of
from ecgdl.errors import InputError, some

# What papers call the databases that ecgdl knows under other names.
_USUAL_NAMES = {
    "chapman": "arr10000",
    "shaoxing": "arr10000",
    "cpsc": "cpsc2018",
    "incart": "incartdb",
    "mitbih": "mitdb",
    "g12ec": "georgia",
    "physionet2017": "cinc2017",
    **dict.fromkeys(["physionet2020", "physionet2021", "cinc2020"], "cinc2021"),
}


def checked_names(trained_on: Any) -> list[str]:
    """The setting `trained_on` as a list."""
    names = [trained_on] if isinstance(trained_on, str) else trained_on
    if not _are_names(names):
        raise InputError(f"trained_on takes names of databases, such as [ptbxl], but is {trained_on!r}.")
    return [str(name).strip() for name in names]


def stated_by(classifier: Any) -> list[str]:
    """Its `trained_on`. An attribute of that name and of any other kind is its author's own affair."""
    stated = getattr(classifier, "trained_on", None)
    return checked_names(stated) if _are_names([stated]) or _are_names(stated) else []


def refuse_stated(called: str, databases: Sequence[str], corpus: Corpus, tested: Collection[str] | None = None) -> None:
    """Raise `InputError` if a tested patient is from one of these databases. Without `tested`, all are tested."""
    origins = patients_from(databases, corpus)
    if shared := sorted({name for patient, name in origins.items() if tested is None or patient in tested}):
        raise InputError(
            f"{called} was trained on {some(shared)}, whose patients this study would test in {corpus.name}. Its score "
            "would be too high. Test on another database, or on other sources of this one."
        )


def patients_from(databases: Sequence[str], corpus: Corpus) -> dict[str, str]:
    """The patients of a corpus who are from one of these databases under any name, each with that database."""
    stated = {_key(name): name for name in databases}
    if whole_challenge := stated.get(CinC2021.name):
        stated |= dict.fromkeys(map(_key, SOURCES), whole_challenge)
    found = {}
    for recording in corpus.recordings if stated else ():
        dataset = corpus.datasets[recording.source]
        names = [database_of(dataset, recording), dataset.name, str(recording.metadata.get("source", ""))]
        if dataset.path is not None and not dataset.citation:
            names.append(dataset.path.stem)  # a user's own copy, read as plain files
        if matching := [stated[key] for key in map(_key, names) if key in stated]:
            found[str(recording.patient)] = matching[0]
    return found


def spelling_notes(called: str, databases: Iterable[str]) -> list[str]:
    """A note for each name that is nearly one of a public database. Mistyped, it would let a leak pass."""
    known = {name for name, cls in DATASETS.items() if cls.citation} | set(map(_key, SOURCES))
    notes = []
    for name in databases:
        if _key(name) not in known and (near := difflib.get_close_matches(_key(name), known, 1, cutoff=0.75)):
            notes.append(f"{called} is stated to be trained on '{name}', which ecgdl does not take for {near[0]}.")
    return notes


def _are_names(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str) and name.strip() for name in value)


@cache
def _key(name: str) -> str:
    """What the spellings of one database have in common."""
    letters = _letters(name)
    republished = {_letters(source): own for source, own in REPUBLISHED.items()}
    return republished.get(letters) or _USUAL_NAMES.get(letters, letters)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())
