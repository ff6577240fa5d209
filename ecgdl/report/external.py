"""External sets in a report: each entry's score there, its drop from the test folds, and the words on both."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ecgdl.evaluation.statistics import Estimate, independent_difference, intervals
from ecgdl.report.entries import Entry
from ecgdl.report.f1_variants import CINC2017_SCORE, evidence_of
from ecgdl.report.formats import count, listed
from ecgdl.report.scores import NO_ESTIMATE, Scores
from ecgdl.runs.fold_scores import external_sets
from ecgdl.runs.storage import DEFAULT_METRIC

TEST_FOLDS = "test folds"
_METHOD = (
    "Each fold's model was also scored, with its own preprocessing, scaling and thresholds, on {sets}. Patients whom "
    "it was trained or validated on, by name or by a copy of a record, were left out. A set was scored only in the "
    "classes that occur in it, and the drop is from the test folds' score in the same classes; its interval combines "
    "those of the two scores as independent."
)


@dataclass(frozen=True, eq=False)
class Elsewhere:
    """An entry on one external set.

    Attributes:
        facts: What its manifest says of the set.
        own: The seeds that have scored the set, on their test folds; `runs` has the same seeds on the set.
    """

    entry: Entry
    facts: Mapping[str, Any]
    own: tuple[Scores, ...]
    runs: tuple[Scores, ...]

    @property
    def name(self) -> str:
        return self.facts["name"]

    @property
    def classes(self) -> tuple[str, ...]:
        """Those that both the set and the test folds can be scored in."""
        decisive = "auc" if self.entry.metric == "macro_auc" else "sensitivity"
        defined = [_defined(run, decisive) for run in (*self.own, *self.runs)]
        return tuple(name for name in self.runs[0].classes if all(name in each for each in defined))

    @property
    def score(self) -> Estimate:
        return _macro(self.runs, self.entry.metric, self.classes)

    @property
    def test_score(self) -> Estimate:
        """That of the test folds, in the same classes."""
        return _macro(self.own, self.entry.metric, self.classes)

    @property
    def drop(self) -> Estimate:
        """`test_score` less `score`."""
        return independent_difference(self.test_score, self.score)


def elsewhere(entry: Entry) -> list[Elsewhere]:
    """The external sets that all folds of an entry have scored."""
    found = []
    for name, facts in _named_sets(entry).items():
        own = tuple(run for run in entry.runs if name in run.external_sets and run.on_external(name).complete)
        if own and entry.complete:
            # The challenge's score is of fixed classes, which a set need not have.
            by_class = replace(entry, metric=DEFAULT_METRIC) if entry.metric == CINC2017_SCORE else entry
            found.append(Elsewhere(by_class, facts, own, tuple(run.on_external(name) for run in own)))
    return found


def tested_on(entry: Entry) -> dict[str, tuple[Scores, ...]]:
    """The runs of a finished entry on its test folds, and then on each external set."""
    return {TEST_FOLDS: entry.runs, **{each.name: each.runs for each in elsewhere(entry)}}


def notes(entries: Sequence[Entry]) -> Iterator[str]:
    """Who and what is left out of each set, and which sets are still to be scored."""
    for entry in entries:
        done = [each.name for each in elsewhere(entry)]
        for name, facts in _named_sets(entry).items():
            yield from facts["notes"]
            if name not in done:
                yield f"{entry.title} has not been scored on {name} in every fold. Run the study again."


def sets_of(entries: Sequence[Entry]) -> list[Mapping[str, Any]]:
    """What the manifests say of each external set that was scored."""
    return list({each.name: each.facts for entry in entries for each in elsewhere(entry)}.values())


def methods_sentence(sets: Sequence[Mapping[str, Any]], sources: Sequence[str]) -> str:
    """For the methods paragraph. `sources` has each set's title, with its reference."""
    described = [
        f"{facts['name']} ({source}; {count(facts['records'], 'record')} at {facts['fs']:g} Hz)"
        for facts, source in zip(sets, sources, strict=True)
    ]
    return _METHOD.format(sets=listed(described)) if sets else ""


def _named_sets(entry: Entry) -> dict[str, Mapping[str, Any]]:
    return {name: facts for run in entry.runs for name, facts in external_sets(run.stored).items()}


def _defined(run: Scores, score: str) -> set[str]:
    values = run._pooled["test"].scores.by_class[score]
    return {name for name, value in zip(run.classes, values, strict=True) if not np.isnan(value)}


@lru_cache(maxsize=512)
def _macro(runs: tuple[Scores, ...], metric: str, classes: tuple[str, ...]) -> Estimate:
    if not classes:
        return NO_ESTIMATE
    evidence = [evidence_of(run, metric).of_classes(np.array(list(map(run.classes.index, classes)))) for run in runs]
    return intervals(evidence)[0]
