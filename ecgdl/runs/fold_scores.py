"""The scores of stored folds: of one split of one fold, and of all folds together, also under noise and elsewhere."""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from ecgdl.errors import InputError
from ecgdl.evaluation.auc import Ranks
from ecgdl.evaluation.challenges.columns import challenge_columns, has_challenge
from ecgdl.evaluation.metrics import CURVE_STEPS, FP, TP, Ranking, Tally, mean_defined, ratio, targets_of
from ecgdl.labels.task import LABEL_SEPARATOR
from ecgdl.runs.content import in_steps
from ecgdl.runs.storage import EXTERNAL_FILE, STRESS_FILE, StoredExperiment, StoredFold

CLASS_METRICS = ("sensitivity", "ppv", "specificity", "f1", "auc", "average_precision", "support")
SPLITS = ("test", "val", "train")
# These compare probabilities, which only those of one model allow. So they are found in each fold, and then combined.
_OF_RANKS = ("auc", "average_precision")


@dataclass(frozen=True, eq=False)
class SplitScores:
    """The scores of one split, in one fold or pooled over folds.

    Attributes:
        by_class: A (classes,) array for each of `CLASS_METRICS`.
        answered: (classes,) how many items were given each class.
        one_class: Whether every item got the same answer, some of them wrongly.
    """

    items: int
    accuracy: float
    by_class: Mapping[str, np.ndarray]
    answered: np.ndarray
    one_class: bool

    @classmethod
    def of(cls, tally: Tally, rankings: Sequence[Ranking]) -> "SplitScores":
        """The scores of one fold, from its counts and a ranking for each class."""
        auc = np.array([ranking.auc() for ranking in rankings])
        average_precision = np.array([ranking.average_precision() for ranking in rankings])
        return cls._of(tally, {"auc": auc, "average_precision": average_precision})

    @classmethod
    def together(cls, tally: Tally, folds: Collection["SplitScores"]) -> "SplitScores":
        """The scores of several folds, whose counts are in `tally`.

        AUC and average precision are means over the folds, each weighted by its `pairs`.
        """
        pairs = np.array([fold.pairs for fold in folds])
        weights = ratio(pairs, pairs.sum(axis=0))
        means = {}
        for metric in _OF_RANKS:
            means[metric] = (weights * np.nan_to_num([fold.by_class[metric] for fold in folds])).sum(axis=0)
        return cls._of(tally, means)

    @classmethod
    def _of(cls, tally: Tally, of_ranks: Mapping[str, np.ndarray]) -> "SplitScores":
        scores = {**tally.by_class(), **of_ranks}
        answered = (tally.counts[..., TP] + tally.counts[..., FP]).sum(axis=0)
        # A missed beat was never put to the model.
        asked = tally.items.sum() - (0 if tally.confusion is None else tally.confusion[:, -1].sum())
        return cls(
            items=int(tally.items.sum()),
            accuracy=tally.accuracy,
            by_class={metric: scores[metric] for metric in CLASS_METRICS},
            answered=answered,
            one_class=bool(np.isin(answered, (0, asked)).all()) and tally.accuracy < 1,
        )

    @property
    def pairs(self) -> np.ndarray:
        """(classes,) how many pairs there are of an item that has the class and one that has not."""
        support = self.by_class["support"]
        return support * (self.items - support)

    @property
    def counts(self) -> np.ndarray:
        """(classes, 3) true positives, false positives and false negatives."""
        support = self.by_class["support"]
        found = np.rint(np.nan_to_num(self.by_class["sensitivity"]) * support).astype(np.int64)
        return np.column_stack([found, self.answered - found, support - found])

    @cached_property
    def overall(self) -> dict[str, float]:
        """Accuracy, and each score's mean over the classes for which it is defined."""
        means = {f"macro_{metric}": float(mean_defined(self.by_class[metric])) for metric in CLASS_METRICS[:-1]}
        return {"macro_f1": means.pop("macro_f1"), "accuracy": self.accuracy, **means}

    def values(self, classes: Sequence[str]) -> Iterator[tuple[str, str, float]]:
        """Every score as (metric, class, value). The class is empty for a score of all classes."""
        yield from ((metric, "", value) for metric, value in self.overall.items())
        for metric, values in self.by_class.items():
            yield from ((metric, name, float(value)) for name, value in zip(classes, values, strict=True))


@dataclass(frozen=True, eq=False)
class Pooled:
    """One split over all finished folds.

    Attributes:
        curves: (classes, 2, steps) each class's `Ranking.curves`, averaged over the folds as its AUC is. None for a
            stored row.
    """

    tally: Tally
    scores: SplitScores
    curves: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class FoldScores:
    """All that was scored of one experiment.

    Attributes:
        folds: For each split, the scores of each finished fold by its index.
        pooled: For each split that has items, those folds together.
        test_items: The `items_digest` of all test items.
    """

    folds: Mapping[str, Mapping[int, SplitScores]]
    pooled: Mapping[str, Pooled]
    test_items: int


def read_scores(stored: StoredExperiment) -> FoldScores:
    """Read an experiment's predictions, one split of one fold at a time."""
    folds: dict[str, dict[int, SplitScores]] = {split: {} for split in SPLITS}
    pooled, items, finished = {}, 0, stored.folds()
    for split in SPLITS if stored.manifest["settings"].get("score_train") else SPLITS[:2]:
        tallies: list[Tally] = []
        curves = np.zeros((len(stored.manifest["classes"]), 2, len(CURVE_STEPS)))
        for fold in finished:
            tally, rankings, digest = read_split(stored.manifest, fold, split)
            if split != "test" and not len(tally.patients):
                continue
            scores = folds[split][fold.index] = SplitScores.of(tally, rankings)
            tallies = [Tally.merged([*tallies, tally])]
            for index in np.flatnonzero(scores.pairs):
                curves[index] += scores.pairs[index] * rankings[index].curves()
            items += digest if split == "test" else 0
        if tallies and len(tallies[0].patients):
            pairs = np.sum([scores.pairs for scores in folds[split].values()], axis=0)
            together = SplitScores.together(tallies[0], folds[split].values())
            pooled[split] = Pooled(tallies[0], together, ratio(curves, pairs[:, None, None]))
    return FoldScores(folds, pooled, items % 2**64)


def read_ranks(manifest: Mapping[str, Any], folds: Sequence[StoredFold]) -> Ranks:
    """How the test items of some folds were ranked."""
    rows, classes = _test_rows(folds), manifest["classes"]
    patients = rows["patient"].astype("category").cat
    return Ranks.of(
        np.asarray(patients.categories, dtype=str)[patients.codes],
        rows["fold"].to_numpy(),
        targets_of(rows, classes, manifest["multi_label"]),
        rows[[f"p_{name}" for name in classes]].to_numpy(),
    )


def read_challenge_scores(stored: StoredExperiment) -> dict[str, float]:
    """The official scores of a finished experiment, if its task is a challenge's."""
    if not has_challenge(stored.manifest):
        return {}
    return challenge_columns(stored.manifest, _test_rows(stored.folds()))


def _test_rows(folds: Sequence[StoredFold]) -> pd.DataFrame:
    """Their test predictions, with each `fold`'s place among them."""
    frames = [fold.raw_predictions("test").assign(fold=place) for place, fold in enumerate(folds)]
    columns = {}
    for name, dtype in frames[0].dtypes.items():
        parts = [frame[name] for frame in frames]
        is_text = isinstance(dtype, pd.CategoricalDtype)
        columns[name] = union_categoricals(parts) if is_text else pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns)


def read_split(manifest: Mapping[str, Any], fold: StoredFold, split: str) -> tuple[Tally, list[Ranking], int]:
    """The counts of one split, a ranking for each class, and a digest of which items were scored."""
    rows, task = fold.raw_predictions(split), (manifest["classes"], manifest["multi_label"])
    try:
        return Tally.of(rows, *task), Ranking.of_classes(rows, *task), items_digest(rows)
    except (InputError, KeyError) as error:
        cause = f"a column is missing ({error})" if isinstance(error, KeyError) else error
        raise InputError(
            f"{fold.folder / 'predictions.parquet'} does not fit its experiment: {cause}. "
            f"Delete the folder {fold.folder} and run the study again."
        ) from error


def items_digest(rows: pd.DataFrame) -> int:
    """A sum of hashes of each row's `record`, `patient`, `start_s` and `label`, whatever their order and folds.

    Stored rows hold it, so it uses no library's hash, and must never change.
    """
    hashes = in_steps(rows["start_s"].to_numpy(np.float64), 1000).astype(np.uint64)
    for column in ("record", "patient", "label"):
        codes, texts = pd.factorize(rows[column])
        # The classes of a label may stand in any order. A missing text has the code -1, and so gets the last hash.
        words = [
            sorted(text.split(LABEL_SEPARATOR)) if column == "label" else [text] for text in [*map(str, texts), ""]
        ]
        of_texts = [hashlib.blake2b(json.dumps(word).encode(), digest_size=8).digest() for word in words]
        hashes = _scrambled(hashes ^ np.frombuffer(b"".join(of_texts), "<u8")[codes])
    return int(hashes.sum())


def _scrambled(values: np.ndarray) -> np.ndarray:
    """The last step of the SplitMix64 generator: each bit of a uint64 affects all bits of its result."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def stress_levels(stored: StoredExperiment) -> list[tuple[str, float]]:
    """Each kind of noise and level in dB that an experiment has predictions for."""
    stress = stored.manifest["settings"].get("stress")
    # A stored row is of another class. It keeps the clean counts alone.
    if not stress or type(stored) is not StoredExperiment:
        return []
    return [(kind, snr_db) for kind in stress["noise"] for snr_db in stress["snr_db"]]


@dataclass(frozen=True)
class StressedFold(StoredFold):
    """A fold whose predictions are those for its noisy test records. It has none of other splits."""

    noise: str
    snr_db: float

    def predictions(self, split: str | None = None) -> pd.DataFrame:
        wanted = [("noise", "==", self.noise), ("snr_db", "==", float(self.snr_db)), ("split", "==", split or "test")]
        return self._read(STRESS_FILE, pd.read_parquet, filters=wanted).drop(columns=["noise", "snr_db"])


@dataclass(frozen=True, kw_only=True)
class StressedExperiment(StoredExperiment):
    """The folds `indices` of an experiment, under one kind and level of noise."""

    noise: str
    snr_db: float
    indices: Collection[int]

    @classmethod
    def of(cls, clean: StoredExperiment, noise: str, snr_db: float, indices: Collection[int]) -> "StressedExperiment":
        return cls(**vars(clean), noise=noise, snr_db=snr_db, indices=indices)

    def folds(self) -> list[StoredFold]:
        return [StressedFold(index, self.fold_folder(index), self.noise, self.snr_db) for index in sorted(self.indices)]


def external_sets(stored: StoredExperiment) -> dict[str, Mapping[str, Any]]:
    """What an experiment's manifest says of each of its external sets, by name. A stored row has none."""
    return (
        {each["name"]: each for each in stored.manifest.get("external", ())} if type(stored) is StoredExperiment else {}
    )


@dataclass(frozen=True)
class ExternalFold(StoredFold):
    """A fold whose test predictions are those for an external set. It has none of other splits.

    Attributes:
        classes: Those that the set has. An answer of any other class is taken out, since nobody could confirm it.
    """

    dataset: str
    classes: Collection[str] | None = None

    def predictions(self, split: str | None = None) -> pd.DataFrame:
        wanted = [("dataset", "==", self.dataset), ("split", "==", split or "test")]
        rows = self._read(EXTERNAL_FILE, pd.read_parquet, filters=wanted).drop(columns="dataset")
        if self.classes is not None:
            rows["predicted"] = rows["predicted"].map(self._of_its_classes).astype("category")
        return rows

    def _of_its_classes(self, answer: str) -> str:
        return LABEL_SEPARATOR.join(name for name in answer.split(LABEL_SEPARATOR) if name in (self.classes or ()))


@dataclass(frozen=True, kw_only=True)
class ExternalExperiment(StoredExperiment):
    """The folds `indices` of an experiment, on one external set. Its manifest has that set's classes alone."""

    dataset: str
    indices: Collection[int]

    @classmethod
    def of(cls, own: StoredExperiment, dataset: str, indices: Collection[int]) -> "ExternalExperiment":
        """Of those among the folds `indices` that have scored the set as it is now."""
        facts = external_sets(own)[dataset]
        scored = [
            fold.index
            for fold in own.folds()
            if fold.index in indices
            and fold.index in facts["folds"]
            and fold.external_sets().get(dataset) == facts["hash"]
        ]
        manifest = {**own.manifest, "classes": facts["classes"], "folds": len(facts["folds"])}
        return cls(own.folder, manifest, own.variant, dataset=dataset, indices=scored)

    def folds(self) -> list[StoredFold]:
        classes = self.manifest["classes"]
        return [ExternalFold(index, self.fold_folder(index), self.dataset, classes) for index in self.indices]
