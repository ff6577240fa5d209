"""The difference in a macro score between two groups of test items, such as those of women and of men."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ecgdl.evaluation.evidence import Evidence, on_same_patients
from ecgdl.evaluation.luck import patient_error
from ecgdl.evaluation.statistics import ALPHA, Estimate, independent_difference, intervals

# With fewer, a class's F1 is biased and its error unknown, and many such classes add up to a false difference.
LEAST_CARRIERS = 3
_SMALL = 0.2  # as a share of the largest group


@dataclass(frozen=True, eq=False)
class GroupScore:
    """One model's macro score in one group, over some of the classes."""

    runs: Sequence[Evidence]
    estimate: Estimate

    @classmethod
    def of(cls, runs: Sequence[Evidence], classes: np.ndarray) -> "GroupScore":
        """From the evidence of each seed on the group's items, and a (classes,) mask."""
        runs = [run.of_classes(classes) for run in runs]
        return cls(runs, intervals(runs)[0])

    def against(self, other: "GroupScore") -> tuple[Estimate, float]:
        """This score less the other, and its two-sided p-value.

        It takes the groups as independent, which is cautious where they share patients or a training.
        """
        joined = independent_difference(self.estimate, other.estimate)
        gap = joined.value
        # The bootstrap understates the error of a class with few carriers, which the jackknife does not.
        jackknife = patient_error(*on_same_patients(self.runs, other.runs))
        least = float(jackknife.margin(ALPHA)[0])
        below, above = max(gap - joined.low, least), max(joined.high - gap, least)
        # The margin towards zero is read as one of Student's t, whose tails are heavy if a few patients decide.
        freedom = jackknife.freedom[0]
        margin = max(below if gap > 0 else above, 1e-12)
        p_value = 2 * special.stdtr(freedom, special.stdtrit(freedom, ALPHA / 2) * abs(gap) / margin)
        return Estimate(gap, max(gap - below, -1), min(gap + above, 1)), float(p_value)


def shared_classes(enough: np.ndarray, patients: Sequence[int]) -> np.ndarray:
    """The (classes,) mask on which groups are scored, from (groups, classes) whether each has enough carriers.

    The groups come largest first. A small one may not take most classes from the others, and none may take all.
    """
    shared = enough[0]
    for of_group, size in zip(enough[1:], patients[1:], strict=True):
        is_small = size < _SMALL * patients[0]
        if (shared & of_group).sum() >= max(shared.sum() / 2 if is_small else 0, 1):
            shared = shared & of_group
    return shared
