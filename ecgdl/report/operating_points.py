"""The sensitivity and specificity that each class's threshold reached, on the test folds and at each external set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ecgdl.evaluation.evidence import Evidence, typical_size
from ecgdl.evaluation.metrics import FN, FP, TP, Tally, mean_defined
from ecgdl.evaluation.statistics import Estimate, intervals
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.external import TEST_FOLDS, tested_on
from ecgdl.report.formats import interval, listed, number
from ecgdl.report.scores import Scores
from ecgdl.runs.fold_files import class_names
from ecgdl.runs.storage import StoredFold

_GOOD_AUC = 0.8
_COLLAPSED = 0.5  # of the test folds' sensitivity or specificity
_LEAST_PATIENTS = 3
_CLASSES_NAMED = 4
_UNTOLD = "it was an output of 0.5 where those could not tell, as when they lacked the class."
_ONE_CLASS = "Where an item has one class, it got its likeliest, and thresholds served the operating points alone."


@dataclass(frozen=True)
class Point:
    """One class of one entry, on the test folds or on an external set.

    Attributes:
        threshold: The mean over folds. NaN where an item gets its likeliest class.
        patients: How many have the class.
    """

    name: str
    tested_on: str
    threshold: float
    sensitivity: Estimate
    specificity: Estimate
    auc: float
    patients: int


def points_of(entry: Entry) -> list[Point]:
    """Class by class; none unless the entry is finished, and has `thresholds` or an external set."""
    if entry.row or not entry.complete:
        return []
    places = tested_on(entry)
    if len(places) == 1 and "thresholds" not in entry.manifest:
        return []
    points = [point for place, runs in places.items() for point in _points(runs, place)]
    return sorted(points, key=lambda point: entry.runs[0].classes.index(point.name))


def rule_of(entry: Entry) -> str:
    """Which threshold each class has, as the end of a sentence. Empty if there are none."""
    for score, level in entry.manifest.get("thresholds", {}).items():
        extreme = "highest" if score == "sensitivity" else "lowest"
        return f"the {extreme} with a {score} of at least {level:g} on each fold's validation items"
    return "the one with the best F1 on each fold's validation items" if entry.manifest["multi_label"] else ""


def methods_sentences(entries: Sequence[Entry]) -> Iterator[str]:
    """How thresholds were chosen."""
    by_rule = grouped((entry for entry in entries if rule_of(entry)), rule_of)
    for rule, group in by_rule.items():
        whose = f"For {listed([entry.model for entry in group])}, each" if len(by_rule) > 1 else "Each"
        yield f"{whose} class's threshold was chosen as {rule}; {_UNTOLD}"
        if not all(entry.manifest["multi_label"] for entry in group):
            yield _ONE_CLASS


def unequal_rules(entries: Sequence[Entry]) -> Iterator[str]:
    """Sentences on competing entries whose answers, and so F1, come from thresholds of different goals."""
    for block, rivals in grouped(entries, lambda entry: entry.block).items():
        by_rule = grouped((entry for entry in rivals if entry.manifest["multi_label"]), rule_of)
        if len(by_rule) > 1:
            each = "; ".join(f"{listed([entry.model for entry in group])}: {rule}" for rule, group in by_rule.items())
            yield f"{block.title}: F1 does not compare, since the thresholds were chosen differently. {each}."


def collapses(entries: Sequence[Entry]) -> Iterator[str]:
    """Sentences on the classes that an external set ranks well, but on which their threshold fails."""
    for entry in entries:
        points = [] if entry.baseline else points_of(entry)
        at_home = {point.name: point for point in points if point.tested_on == TEST_FOLDS}
        for place, there in grouped(points, lambda point: point.tested_on).items():
            found = [
                f"{point.name} has an AUC of {number(point.auc, 2)} but a {score} of "
                f"{interval(reached.value, reached.low, reached.high)}, against {number(usual)} on the test folds"
                for point in there
                for score in ("sensitivity", "specificity")
                if point.auc >= _GOOD_AUC
                and point.patients >= _LEAST_PATIENTS
                and _has_collapsed(reached := getattr(point, score), usual := getattr(at_home[point.name], score).value)
            ]
            if found:
                more = f"; and {len(found) - _CLASSES_NAMED} more" if found[_CLASSES_NAMED:] else ""
                yield (
                    f"{entry.title} on {place}: {'; '.join(found[:_CLASSES_NAMED])}{more}. "
                    "It ranks these cases well there, but its answers would need thresholds chosen at that site."
                )


def _has_collapsed(reached: Estimate, usual: float) -> bool:
    return reached.value < _COLLAPSED * usual and reached.high < usual


@lru_cache(maxsize=512)
def _points(runs: tuple[Scores, ...], place: str) -> list[Point]:
    classes = [name for name in runs[0].classes if all(name in run.classes for run in runs)]
    tallies = [[_tally(run, fold) for fold in run.stored.folds()] for run in runs]
    by_score = []
    for score in (_sensitivity_outcomes, _specificity_outcomes):
        evidence = []
        for run, of_folds in zip(runs, tallies, strict=True):
            places = list(map(run.classes.index, classes))
            whole = Tally.merged(of_folds)
            by_fold = np.array([score(tally).sum(axis=0) for tally in of_folds])
            evidence.append(_evidence(run, whole.patients, score(whole)[:, places], by_fold[:, places]))
        by_score.append(intervals(evidence)[1])

    thresholds = [fold.info().get("thresholds", {}) for run in runs for fold in run.stored.folds()]
    points = []
    for name, sensitivity, specificity in zip(classes, *by_score, strict=True):
        scored = [(run._pooled["test"], run.classes.index(name)) for run in runs]
        auc = mean_defined(np.array([pooled.scores.by_class["auc"][index] for pooled, index in scored]))
        patients = max(np.count_nonzero(pooled.tally.support[:, index]) for pooled, index in scored)
        threshold = np.mean([of_fold.get(name, np.nan) for of_fold in thresholds])
        points.append(Point(name, place, float(threshold), sensitivity, specificity, float(auc), int(patients)))
    return points


def _tally(run: Scores, fold: StoredFold) -> Tally:
    """Each class against the rest. In a single-label task, the thresholds have not decided the stored answers."""
    rows, thresholds = fold.predictions("test"), fold.info().get("thresholds")
    if thresholds and not run.stored.manifest["multi_label"]:
        reached = np.column_stack([rows[f"p_{name}"].to_numpy(np.float64) >= thresholds[name] for name in run.classes])
        rows["predicted"] = class_names(reached, run.classes)
    return Tally.of(rows, run.classes, multi_label=True)


def _sensitivity_outcomes(tally: Tally) -> np.ndarray:
    return tally.counts[..., [TP, FN]]


def _specificity_outcomes(tally: Tally) -> np.ndarray:
    negatives, false = tally.items[:, None] - tally.support, tally.counts[..., FP]
    return np.stack([negatives - false, false], axis=-1)


def _evidence(run: Scores, patients: np.ndarray, by_patient: np.ndarray, by_fold: np.ndarray) -> Evidence:
    """From (patients, classes, 2) and (folds, classes, 2) items that were answered rightly and wrongly."""
    items = np.nan_to_num(typical_size(by_patient.sum(axis=2)))
    return replace(
        run._evidence("macro_f1"),
        patients=patients,
        by_patient=by_patient.astype(float),
        by_fold=by_fold.astype(float),
        sway=np.zeros(by_patient.shape[:2]),
        typical=np.column_stack([items, items]),
    )
