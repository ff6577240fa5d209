"""Ensembles. Each member is an experiment of its own, and an ensemble's fold is made from their stored answers."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ecgdl._own_code.values import digest
from ecgdl.errors import EcgdlError, InputError
from ecgdl.evaluation import Fold
from ecgdl.evaluation.schemes.base import own_seed
from ecgdl.models import Answers, Classifier, Engine, Model
from ecgdl.models.base import Prepared
from ecgdl.models.classifiers.ensemble import Ensemble
from ecgdl.models.context_network import context_of
from ecgdl.runs.cost import total_cost
from ecgdl.runs.external import ExternalSet
from ecgdl.runs.fold import FoldFit, Part
from ecgdl.runs.fold_files import SplitAnswers
from ecgdl.runs.identity import Identity
from ecgdl.runs.job import Executor
from ecgdl.runs.plan import Plan, Shared
from ecgdl.runs.registering import register
from ecgdl.runs.settings import ExperimentLike
from ecgdl.runs.storage import EXTERNAL_FILE, STRESS_FILE, RunFolder, StoredExperiment, StoredFold, with_raw_outputs
from ecgdl.runs.tracking import WandB
from ecgdl.runs.train import train_missing_folds


def plan_of(experiment: ExperimentLike, shared: Shared | None = None) -> Plan:
    """The plan of any experiment."""
    kind = EnsemblePlan if isinstance(experiment.classifier, Ensemble) else Plan
    return kind(experiment, shared or Shared())


def name_in(folder: RunFolder, plan: Plan) -> str:
    """The name of a plan's folder in a run folder, where a user's code may have had other files."""
    if isinstance(plan, EnsemblePlan):
        plan.follow_members_in(folder)
    return plan.identity.settled_in(folder, plan.own).folder_name


def member_experiments(experiment: ExperimentLike) -> list[ExperimentLike]:
    """As the study would run each member by itself, with its own seed. Empty unless it is an ensemble."""
    if not isinstance(experiment.classifier, Ensemble):
        return []
    return [_alone(experiment, *seeded) for seeded in experiment.classifier.seeded_members(experiment.seed)]


def _alone(ensemble: ExperimentLike, classifier: Classifier, seed: int) -> ExperimentLike:
    member, tuning = copy.copy(ensemble), ensemble._tuning()
    member.classifier, member.seed = classifier, seed
    member.tune = tuning.for_classifier(classifier) if tuning else None
    if (own_steps := getattr(classifier, "_ecgdl_preprocess", None)) is not None:
        member.preprocess = tuple(own_steps)
    return member


class EnsemblePlan(Plan):
    """The plan of an ensemble.

    Attributes:
        members: The plan of each member, on the ensemble's folds.
        stored_members: Their folders, once they are registered.
    """

    def __init__(self, experiment: ExperimentLike, shared: Shared) -> None:
        self._alone = [Plan(member, shared) for member in member_experiments(experiment)]
        self.members: list[Plan] = []
        self.stored_members: list[StoredExperiment] = []
        untuned = copy.copy(experiment)  # its members are tuned, and it has nothing to choose itself
        untuned.tune = None
        super().__init__(untuned, shared)
        self.experiment = experiment

    def follow_members_in(self, folder: RunFolder) -> None:
        """Settle the members' hashes, and take a new one from those. Its family comes from theirs when alone."""
        for member in dict.fromkeys([*self.members, *self._alone]):
            member.identity = member.identity.settled_in(folder, member.own)
        self.prepared = self._prepare()
        self.identity = self._identify([])

    def fold_fit(self, index: int, fold: Fold, engine: Engine, stress: bool = True) -> FoldFit:
        fit = super().fold_fit(index, fold, engine, stress)
        folds = [StoredFold(index, member.fold_folder(index)) for member in self.stored_members]
        rows = [_rows_of(each) for each in folds]
        # Answers that were made elsewhere may lack the validation set.
        scored = tuple(split for split in fit.scored if all(split in own for own in rows))
        as_for_any = {field.name: getattr(fit, field.name) for field in fields(fit)}
        as_for_any.update(scored=scored, given={}, recalibration=None)
        return EnsembleFit(
            **as_for_any,
            member_rows=rows,
            member_facts=[each.info() for each in folds],
        )

    def _on_these_folds(self, member: Plan) -> Plan:
        """A member's seed must vary its training alone."""
        scheme, seed = member.experiment.evaluation, self._split_seed()
        has_same_folds = member.audit.digest == self.audit.digest and not self.experiment.train_share
        if member._split_seed() == seed or has_same_folds:
            return member
        pinned = copy.copy(member.experiment)
        pinned.evaluation = copy.copy(scheme)
        object.__setattr__(pinned.evaluation, "seed", seed)
        if own_seed(pinned.evaluation) != seed:
            raise InputError(
                f"The folds of {scheme.name} change with the seed, so seeds cannot form an ensemble. "
                "Let the scheme ignore the seed that it is given."
            )
        return Plan(pinned, self._shared)

    def _rate(self) -> float:
        return self._alone[0].fs  # only the strips of its mistakes are read at it

    def _prepare(self) -> Prepared:
        self.members = self.members or [self._on_these_folds(member) for member in self._alone]
        about = {
            "members": [
                {"model": member.names["model"], "seed": member.experiment.seed, "experiment": member.name}
                for member in self.members
            ],
            "fs": None,  # each member has its own
            "looks_ahead": any(context_of(member.experiment.classifier) for member in self.members),
        }
        notes = [note for member in self.members for note in member.prepared.notes]
        if self._has_answers:
            notes.append(f"A member of {self.experiment.classifier.name} was trained elsewhere, unseen by ecgdl.")
        return Prepared(digest([member.identity.family for member in self._alone]), notes, about)

    def _identify(self, candidates: Sequence[Plan]) -> Identity:
        # The members' seeds and folds stay out of its family, so that its own seeds share a row.
        identity = super()._identify(candidates)
        return replace(identity, folds=digest([identity.folds, [member.name for member in self.members]]))

    def _external(self, candidates: Sequence[Plan]) -> list[ExternalSet]:
        return [] if self._has_answers else super()._external(self.members)

    @property
    def _has_answers(self) -> bool:
        return any(isinstance(member.experiment.classifier, Answers) for member in self.members)


@dataclass(frozen=True, eq=False, kw_only=True)
class EnsembleFit(FoldFit):
    """The function of an ensemble's fold.

    Attributes:
        member_rows: For each member, what `_rows_of` gives.
        member_facts: The fold.json of each.
    """

    member_rows: Sequence[Mapping[Any, pd.DataFrame]]
    member_facts: Sequence[Mapping[str, Any]]

    def answers(self, model: Model, part: Part, split: str) -> SplitAnswers:
        items = part.answers(np.zeros(part.examples.targets.shape, np.float32), self.setup.aggregate)
        external = self.external.get(split.removeprefix("external/")) if "/" in split else None
        names = np.array(external.records if external else self.records)[items.record]
        wanted = _index(pd.DataFrame({"record": names, "start_s": items.start_s.round(6)}))
        key = next((level for level, noisy in self.stressed.items() if noisy is part), split)
        rows = [own[key] for own in self.member_rows]

        # Recalibration leaves a member's decisions as they were, so the ensemble decides by their own outputs too.
        outputs = self._mean([with_raw_outputs(each) for each in rows], wanted)
        winner = np.where(np.isnan(outputs).any(axis=1), -1, outputs.argmax(axis=1))  # a missed beat has none
        predicted = winner[:, None] == np.arange(outputs.shape[1])
        return replace(items, probabilities=self._mean(rows, wanted), predicted=predicted)

    def _mean(self, tables: Sequence[pd.DataFrame], wanted: pd.MultiIndex) -> np.ndarray:
        columns, arrays = [f"p_{name}" for name in self.setup.classes], []
        for rows in tables:
            places = _index(rows).get_indexer(wanted)
            if (places < 0).any():
                raise EcgdlError("A member's stored predictions lack some items. Delete its fold, and run again.")
            arrays.append(rows[columns].to_numpy(np.float64)[places])
        return np.mean(arrays, axis=0).astype(np.float32)

    def _facts(self, model: Model, train_s: float, predict_s: float) -> dict[str, Any]:
        facts = super()._facts(model, train_s, predict_s) | total_cost(self.member_facts, self.scored)
        return facts | {"recalibrated_members": sum("calibration" in each for each in self.member_facts)}


def _rows_of(fold: StoredFold) -> dict[Any, pd.DataFrame]:
    """A fold's predictions: by split, by "external/NAME", and by the kind and level of noise."""
    rows: dict[Any, pd.DataFrame] = dict(list(fold.predictions().groupby("split", observed=True)))
    if (fold.folder / EXTERNAL_FILE).exists():
        rows |= {f"external/{name}": own for name, own in fold.table(EXTERNAL_FILE).groupby("dataset", observed=True)}
    if (fold.folder / STRESS_FILE).exists():
        rows |= dict(list(fold.table(STRESS_FILE).groupby(["noise", "snr_db"], observed=True)))
    return rows


def _index(rows: pd.DataFrame) -> pd.MultiIndex:
    """Tells each item from the others. A false beat may start where a missed one does."""
    place = rows[["record", "start_s"]].astype({"record": str})
    return pd.MultiIndex.from_frame(place.assign(repeat=place.groupby(["record", "start_s"]).cumcount()))


def register_with_members(
    plans: Sequence[Plan], folder: RunFolder, name: str, executor: Executor, metric: str
) -> list[StoredExperiment]:
    """As `register`. A member that the study does not list gets a folder, but no row in the tables."""
    ensembles = [plan for plan in plans if isinstance(plan, EnsemblePlan)]
    listed = {name_in(folder, plan) for plan in plans} if ensembles else set()
    hidden = {member.name: member for each in ensembles for member in each.members if member.name not in listed}
    stored = register([*plans, *hidden.values()], folder, name, executor, metric, hidden)
    by_name = {experiment.name: experiment for experiment in stored}
    for ensemble in ensembles:
        ensemble.stored_members = [by_name[member.name] for member in ensemble.members]
    return stored[: len(plans)]


def train_with_members(
    plans: Sequence[Plan],
    stored: Sequence[StoredExperiment],
    executor: Executor,
    write_tables: Callable[[], object],
    tracking: WandB | None,
) -> dict[str, str]:
    """As `train_missing_folds`. The ensembles come last, and one fails if a member does."""
    pairs = list(zip(plans, stored, strict=True))
    ensembles = [(plan, experiment) for plan, experiment in pairs if isinstance(plan, EnsemblePlan)]
    members = [pair for plan, _ in ensembles for pair in zip(plan.members, plan.stored_members, strict=True)]
    single: dict[str, tuple[Plan, StoredExperiment]] = {}
    for plan, experiment in (*pairs, *members):
        if not isinstance(plan, EnsemblePlan):
            single.setdefault(experiment.name, (plan, experiment))

    def train(chosen: Sequence[tuple[Plan, StoredExperiment]]) -> dict[str, str]:
        own_plans, folders = [plan for plan, _ in chosen], [experiment for _, experiment in chosen]
        return train_missing_folds(own_plans, folders, executor, write_tables, tracking)

    failures = train(list(single.values()))
    ready = []
    for plan, experiment in ensembles:
        causes = {member.name: failures.get(member.name) or member.suspect for member in plan.stored_members}
        if faulty := [name for name, cause in causes.items() if cause]:
            failures[experiment.name] = f"Its member {faulty[0]} cannot be used. {causes[faulty[0]]}"
            experiment.set_error(f"{failures[experiment.name]}\n")
        else:
            ready.append((plan, experiment))
    failures |= train(ready) if ready else {}
    return {experiment.name: failures[experiment.name] for experiment in stored if experiment.name in failures}
