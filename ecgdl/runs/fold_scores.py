"""The scores of stored folds: of one split of one fold, and of all folds together."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from ecgdl.errors import InputError
from ecgdl.evaluation.auc import Ranks
from ecgdl.evaluation.challenges.columns import challenge_columns, has_challenge
from ecgdl.evaluation.metrics import FP, TP, Ranking, Tally, mean_defined, targets_of
from ecgdl.labels.task import LABEL_SEPARATOR
from ecgdl.runs.content import in_steps
from ecgdl.runs.storage import StoredExperiment, StoredFold

CLASS_METRICS = ("sensitivity", "ppv", "specificity", "f1", "auc", "average_precision", "support")
SPLITS = ("test", "val", "train")
# Pooled AUC is exact up to this many distinct probabilities. Past it, near ones are tied to bound memory.
_EXACT_VALUES = 500_000
_CURVE_POINTS = 600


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
        scores = tally.by_class()
        scores["auc"] = np.array([ranking.auc() for ranking in rankings])
        scores["average_precision"] = np.array([ranking.average_precision() for ranking in rankings])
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
    """One split over all finished folds. `rankings` keep just enough points to draw each class's curves."""

    tally: Tally
    scores: SplitScores
    rankings: list[Ranking]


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
        together: list[Ranking] = []
        for fold in finished:
            tally, rankings, digest = read_split(stored.manifest, fold, split)
            if split != "test" and not len(tally.patients):
                continue
            folds[split][fold.index] = SplitScores.of(tally, rankings)
            tallies = [Tally.merged([*tallies, tally])]
            added = [a + b for a, b in zip(together, rankings, strict=True)] if together else rankings
            together = [ranking.thinned(_EXACT_VALUES) for ranking in added]
            items += digest if split == "test" else 0
        if tallies and len(tallies[0].patients):
            curves = [ranking.thinned(_CURVE_POINTS) for ranking in together]
            pooled[split] = Pooled(tallies[0], SplitScores.of(tallies[0], together), curves)
    return FoldScores(folds, pooled, items % 2**64)


def read_ranks(manifest: Mapping[str, Any], folds: Sequence[StoredFold]) -> Ranks:
    """How the test items of some folds were ranked, all together."""
    rows, classes = _test_rows(folds), manifest["classes"]
    patients = rows["patient"].astype("category").cat
    return Ranks.of(
        np.asarray(patients.categories, dtype=str)[patients.codes],
        targets_of(rows, classes, manifest["multi_label"]),
        rows[[f"p_{name}" for name in classes]].to_numpy(),
    )


def read_challenge_scores(stored: StoredExperiment) -> dict[str, float]:
    """The official scores of a finished experiment, if its task is a challenge's."""
    if not has_challenge(stored.manifest):
        return {}
    return challenge_columns(stored.manifest, _test_rows(stored.folds()))


def _test_rows(folds: Sequence[StoredFold]) -> pd.DataFrame:
    frames = [fold.predictions("test") for fold in folds]
    columns = {}
    for name, dtype in frames[0].dtypes.items():
        parts = [frame[name] for frame in frames]
        is_text = isinstance(dtype, pd.CategoricalDtype)
        columns[name] = union_categoricals(parts) if is_text else pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns)


def read_split(manifest: Mapping[str, Any], fold: StoredFold, split: str) -> tuple[Tally, list[Ranking], int]:
    """The counts of one split, a ranking for each class, and a digest of which items were scored."""
    rows, task = fold.predictions(split), (manifest["classes"], manifest["multi_label"])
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
