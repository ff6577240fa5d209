"""Calibration in a report: the measures and the curve of each class, and the words on recalibration."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import lru_cache

import numpy as np

from ecgdl.evaluation.calibration import MEASURES, Forecasts
from ecgdl.evaluation.metrics import mean_defined, targets_of
from ecgdl.evaluation.statistics import Estimate
from ecgdl.report.entries import Entry
from ecgdl.report.external import tested_on
from ecgdl.report.formats import listed, worded
from ecgdl.report.scores import NO_ESTIMATE, Scores
from ecgdl.runs.fold_files import stacked
from ecgdl.runs.storage import RAW

_RECALIBRATED = (
    "The probabilities of {models} were recalibrated in {folds}: any shift that rebalancing the classes had caused was "
    "undone, and a slope and an intercept for each class were then fitted to the validation patients, with shrinkage "
    "towards no change. Answers and AUC came from the outputs before that."
)
_MEASURED = (
    "Calibration was measured for each class against the rest, by the Brier score, the calibration slope and "
    "intercept, and observed over expected, with intervals from errors clustered by patient."
)


@dataclass(frozen=True, eq=False)
class ClassCalibration:
    """One class of one entry, on the test folds or on an external set. The measures are means over seeds.

    Attributes:
        raw: The Brier score and observed over expected before recalibration, if there was any.
        curve: The first seed's `Forecasts.curve`; `raw_curve` is that before recalibration, or None.
        patients: How many have the class.
    """

    name: str
    tested_on: str
    measures: Mapping[str, Estimate]
    raw: Mapping[str, float]
    curve: np.ndarray
    raw_curve: np.ndarray | None
    patients: int


def has_probabilities(entry: Entry) -> bool:
    """Whether it is finished, and no stored row, which keeps none."""
    return entry.complete and not entry.row


def calibration_of(entry: Entry) -> list[ClassCalibration]:
    """Class by class, of an entry that `has_probabilities`."""
    found = [each for place, runs in tested_on(entry).items() for each in _of_seeds(runs, place)]
    return sorted(found, key=lambda each: entry.runs[0].classes.index(each.name))


def recalibrated_folds(entry: Entry) -> tuple[int, int]:
    """How many of its folds were recalibrated, or an ensemble's members were, and how many there are."""
    facts = [of_fold for by_fold in entry.facts_by_run.values() for of_fold in by_fold.values()]
    return sum("calibration" in of_fold or bool(of_fold.get("recalibrated_members")) for of_fold in facts), len(facts)


def methods_sentences(entries: Sequence[Entry]) -> Iterator[str]:
    """Which models were recalibrated and how, and how calibration was measured."""
    shown = list(filter(has_probabilities, entries))
    folds = {entry: recalibrated_folds(entry) for entry in shown}
    if recalibrated := [entry for entry in shown if folds[entry][0]]:
        in_all = all(folds[entry][0] == folds[entry][1] for entry in recalibrated)
        text = worded(_RECALIBRATED, shown)
        yield text.format(models=listed([e.model for e in recalibrated]), folds="each fold" if in_all else "some folds")
    elif shown:
        yield "Probabilities were not recalibrated."
    if shown:
        yield worded(_MEASURED, shown)


def _of_seeds(runs: Sequence[Scores], place: str) -> Iterator[ClassCalibration]:
    by_run = [_of_run(run, place) for run in runs]
    for name, first in by_run[0].items():
        seeds = [of_run[name] for of_run in by_run if name in of_run]
        measures = {
            key: Estimate(*mean_defined(np.array([astuple(seed.measures[key]) for seed in seeds]), axis=0).tolist())
            for key in MEASURES
        }
        raw = {key: float(np.mean([seed.raw.get(key, np.nan) for seed in seeds])) for key in first.raw}
        yield ClassCalibration(name, place, measures, raw, first.curve, first.raw_curve, first.patients)


@lru_cache(maxsize=512)
def _of_run(run: Scores, place: str) -> dict[str, ClassCalibration]:
    rows = stacked([fold.predictions("test") for fold in run.stored.folds()])
    rows = rows[rows[f"p_{run.classes[0]}"].notna()]  # a missed beat has no probabilities
    patient = rows["patient"].factorize()[0]
    targets = targets_of(rows, run.classes, run.stored.manifest["multi_label"])
    found = {}
    for name, truth in zip(run.classes, targets.T, strict=True):
        forecasts = Forecasts(rows[f"p_{name}"].to_numpy(np.float64), truth, patient)
        measures, raw, raw_curve = forecasts.measures(), {}, None
        if run.stored.manifest["names"]["model"] == "majority":
            measures["slope"] = NO_ESTIMATE  # its probabilities differ between folds alone
        if RAW + name in rows:
            before = Forecasts(rows[RAW + name].fillna(rows[f"p_{name}"]).to_numpy(np.float64), truth, patient)
            raw = {"brier": before.brier().value, "observed_over_expected": before.observed_over_expected().value}
            raw_curve = before.curve()
        carriers = len(np.unique(patient[truth]))
        found[name] = ClassCalibration(name, place, measures, raw, forecasts.curve(), raw_curve, carriers)
    return found
