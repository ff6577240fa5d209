"""What the experiments of a table's line are, scores aside: their names, their settings, and how they were fitted."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from ecgdl.evaluation.schemes.base import WITHOUT_PATIENTS
from ecgdl.reference.row import StoredRow
from ecgdl.report.formats import worded
from ecgdl.report.scores import Scores
from ecgdl.report.settings import percent, train_share, used_settings
from ecgdl.runs.storage import AXES

BASELINES = ("majority", "chance")
_FITTED_BY_NO_USER_CODE = ("scikit-learn", "answers")


class TableBlock(NamedTuple):
    """What the entries of one table share: they differ in model and segmentation."""

    dataset: str
    task: str
    evaluation: str
    optimistic: bool
    patients_known: bool = True

    @property
    def scheme(self) -> str:
        """The evaluation as a reader is told it."""
        return self.evaluation if self.patients_known else WITHOUT_PATIENTS.get(self.evaluation, self.evaluation)

    @property
    def title(self) -> str:
        return f"{self.dataset}, {self.task}, {self.scheme}" + (" (optimistic)" if self.optimistic else "")


@dataclass(frozen=True, eq=False)
class Description:
    """One model in one setting, as the manifests and folds of its seeds tell it.

    Attributes:
        runs: The experiment of each seed.
        variant: The settings that tell it from others of the same names.
    """

    runs: tuple[Scores, ...]
    variant: str = ""

    @property
    def row(self) -> StoredRow | None:
        """The stored row of its first seed, unless it is an experiment of this run."""
        stored = self.runs[0].stored
        return stored if isinstance(stored, StoredRow) else None

    @property
    def manifest(self) -> Mapping[str, Any]:
        return self.runs[0].stored.manifest

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The manifest's settings, without the values that tuning overrode."""
        return used_settings(self.manifest)

    @property
    def names(self) -> dict[str, str]:
        """The dataset, task, transform, model and evaluation."""
        names = {**self.manifest["names"], **(self.row.shown_as if self.row else {})}
        return {axis: names[axis] for axis in AXES}

    @property
    def block(self) -> TableBlock:
        names = self.names
        return TableBlock(
            names["dataset"], names["task"], names["evaluation"], self.runs[0].optimistic, self.patients_known
        )

    @property
    def patients_known(self) -> bool:
        """False if records stand in for its patients."""
        return self.manifest["data"]["patients_known"]

    @property
    def shared_person(self) -> str | None:
        """Whom its customary holdout split has on both sides, as a sentence."""
        return self.manifest.get("shared_person")

    @property
    def transform(self) -> str:
        return self.names["transform"]

    @property
    def model(self) -> str:
        """The model's name, with the variant."""
        return f"{self.names['model']} ({self.variant})" if self.variant else self.names["model"]

    @property
    def share(self) -> float:
        """The share of the training patients that it was trained on; 1 for all."""
        return train_share(self.manifest)

    @property
    def label(self) -> str:
        """The model, with its share unless that is all."""
        return self._with_share(self.model)

    @property
    def arena(self) -> str:
        """The segmentation, with the share unless that is all. In a block, entries that have it in common compete."""
        return self._with_share(self.transform)

    @property
    def title(self) -> str:
        return f"{self.model} on {self.arena}; {self.block.title}"

    @property
    def kind(self) -> str | None:
        """Such as "network", "scikit-learn" or "answers". None if it is not known."""
        return self.manifest["model"]["kind"]

    @property
    def trained_elsewhere(self) -> bool:
        """Whether its predictions came from a file, so that ecgdl saw nothing of its training."""
        return self.kind == "answers"

    @property
    def trials(self) -> int | None:
        """How many candidates each fold chose from: 1 without tuning, and None if it was trained elsewhere."""
        return None if self.trained_elsewhere else self.manifest.get("trials") or 1

    @property
    def tuned(self) -> bool:
        return bool(self.manifest["settings"].get("tune"))

    @property
    def baseline(self) -> bool:
        """Whether it ignores the signal."""
        return self.names["model"] in BASELINES

    @property
    def own_fit(self) -> bool:
        """Whether the user's own code fitted it, so that the report cannot know how."""
        return self.kind not in _FITTED_BY_NO_USER_CODE and self.manifest["model"]["own_fit"]

    @property
    def has_epochs(self) -> bool:
        """Whether ecgdl's trainer fitted it, so that the training settings say how."""
        return self.manifest["engine"] is not None and not self.own_fit

    @property
    def has_trees(self) -> bool:
        """Whether ecgdl's XGBoost fitted it. Of the training settings, only the class weights apply."""
        boosted = {"trees", "depth", "learning_rate", "patience"} <= self.settings["model"].keys()
        return boosted and self.manifest["engine"] is None and not self.own_fit and self.kind != "scikit-learn"

    @property
    def is_discriminant(self) -> bool:
        """Whether it is ecgdl's LDA."""
        return self.names["model"] == "lda" and not (
            self.own_fit or self.has_epochs or self.kind in _FITTED_BY_NO_USER_CODE
        )

    @property
    def takes_class_weights(self) -> bool:
        return self.has_epochs or self.has_trees or self.is_discriminant or self.kind in ("scikit-learn", "probe")

    @property
    def detector(self) -> int | None:
        """The version of the QRS detector that gave its segments, context or features; None if none did."""
        return self.manifest.get("detector")

    @property
    def looks_ahead(self) -> bool:
        """Whether it takes context from the whole record, and so from after the segment that it labels."""
        return self.manifest["model"]["looks_ahead"]

    @property
    def seeds(self) -> list[int]:
        return [run.stored.manifest["settings"]["seed"] for run in self.runs]

    @cached_property
    def seeds_vary_folds(self) -> bool:
        """Whether its seeds differ in their folds too, and not in training alone."""
        if len(self.runs) == 1 or self.settings["evaluation"].get("seed") is not None:
            return False
        if self.block.optimistic:
            # Such a scheme splits items, which the stored lists of patients cannot show.
            return True
        # Some schemes, such as a database's own split, ignore the seed.
        splits_of_fold = defaultdict(set)
        for run in self.runs:
            for fold in run.stored.folds():
                split = fold.split()
                splits_of_fold[fold.index].add(tuple(frozenset(split[part]) for part in ("train", "val", "test")))
        return any(len(splits) > 1 for splits in splits_of_fold.values())

    @cached_property
    def training_patients(self) -> float:
        """How many patients a fold trained on, as a mean over the finished folds."""
        counts = [len(fold.split()["train"]) for run in self.runs for fold in run.stored.folds()]
        return pd.Series(counts, dtype=float).mean()

    @cached_property
    def facts_by_run(self) -> dict[Scores, dict[int, dict[str, Any]]]:
        """For each seed's experiment, the fold.json of each finished fold by its number."""
        return {run: {fold.index: fold.info() for fold in run.stored.folds()} for run in self.runs}

    @property
    def fold_facts(self) -> list[dict[str, Any]]:
        """The fold.json of each finished fold, of all seeds."""
        return [facts for by_fold in self.facts_by_run.values() for facts in by_fold.values()]

    @cached_property
    def parameters(self) -> int | None:
        return parameters_of(self.fold_facts)

    @property
    def method(self) -> str:
        """Equal for the entries that differ in their scheme alone, which can also change the overlap."""
        settings = self.settings
        # A manifest may omit a setting that is off.
        training = {key: value for key, value in settings["training"].items() if value is not None}
        parts = [training, *(settings[key] for key in ("task", "model", "preprocess", "tune")), self.share]
        parts += [{**settings["transform"], "overlap": None}, self.manifest["data"]["fingerprint"]]
        parts += [self.manifest["model_code"], self.row is None]
        return json.dumps([self.block.dataset, *parts], sort_keys=True)

    def _with_share(self, name: str) -> str:
        return name if self.share == 1 else f"{name}, {percent(self.share)} {worded('of training patients', [self])}"


def has_training(manifest: Mapping[str, Any]) -> bool:
    """Whether all training settings can affect the result: it is a network, or the user's code may read them."""
    if manifest["model"]["kind"] in _FITTED_BY_NO_USER_CODE:
        return False
    return manifest["engine"] is not None or bool(manifest["model_code"])


def parameters_of(fold_facts: Sequence[Mapping[str, Any]]) -> int | None:
    """The number of weights of the largest fold's model, if it reports one."""
    counts = [facts["model"].get("parameters") for facts in fold_facts]
    return max((count for count in counts if isinstance(count, int)), default=None)
