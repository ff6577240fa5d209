"""The scores of one split of one stored fold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.errors import InputError
from ecgdl.evaluation.metrics import FP, TP, Ranking, Tally, mean_defined
from ecgdl.runs.storage import StoredFold

CLASS_METRICS = ("sensitivity", "ppv", "specificity", "f1", "auc", "average_precision", "support")


@dataclass(frozen=True, eq=False)
class SplitScores:
    """The scores of one split, in one fold or pooled over folds.

    Attributes:
        overall: Accuracy, and each score's mean over the classes for which it is defined.
        by_class: A (classes,) array for each of `CLASS_METRICS`.
        one_class: Whether every item got the same answer, some of them wrongly.
    """

    items: int
    overall: Mapping[str, float]
    by_class: Mapping[str, np.ndarray]
    one_class: bool

    @classmethod
    def of(cls, tally: Tally, rankings: Sequence[Ranking]) -> "SplitScores":
        scores = tally.by_class()
        scores["auc"] = np.array([ranking.auc() for ranking in rankings])
        scores["average_precision"] = np.array([ranking.average_precision() for ranking in rankings])
        means = {f"macro_{metric}": float(mean_defined(scores[metric])) for metric in CLASS_METRICS[:-1]}
        answered = (tally.counts[..., TP] + tally.counts[..., FP]).sum(axis=0)
        # A missed beat was never put to the model.
        asked = tally.items.sum() - (0 if tally.confusion is None else tally.confusion[:, -1].sum())
        return cls(
            items=int(tally.items.sum()),
            overall={"macro_f1": means.pop("macro_f1"), "accuracy": tally.accuracy, **means},
            by_class={metric: scores[metric] for metric in CLASS_METRICS},
            one_class=bool(np.isin(answered, (0, asked)).all()) and tally.accuracy < 1,
        )

    def values(self, classes: Sequence[str]) -> Iterator[tuple[str, str, float]]:
        """Every score as (metric, class, value). The class is empty for a score of all classes."""
        yield from ((metric, "", value) for metric, value in self.overall.items())
        for metric, values in self.by_class.items():
            yield from ((metric, name, float(value)) for name, value in zip(classes, values, strict=True))


def read_split(manifest: Mapping[str, Any], fold: StoredFold, split: str) -> tuple[Tally, list[Ranking], int]:
    """The counts of one split, a ranking for each class, and a digest of which items were scored."""
    rows, task = fold.predictions(split), (manifest["classes"], manifest["multi_label"])
    try:
        return Tally.of(rows, *task), Ranking.of_classes(rows, *task), _digest(rows)
    except (InputError, KeyError) as error:
        cause = f"a column is missing ({error})" if isinstance(error, KeyError) else error
        raise InputError(
            f"{fold.folder / 'predictions.parquet'} does not fit its experiment: {cause}. "
            f"Delete the folder {fold.folder} and run the study again."
        ) from error


def _digest(rows: pd.DataFrame) -> int:
    """A sum of hashes, so that it depends neither on the order of the items nor on their folds."""
    items = rows[["record", "patient", "label"]].assign(start_ms=np.rint(rows["start_s"] * 1000.0) + 0.0)
    return int(pd.util.hash_pandas_object(items, index=False).to_numpy().sum())
