"""The paired test of two models, and how large a difference it could find. Nothing here is drawn at random.

A lead has to pass two tests. It must not come from a few patients, which a permutation test checks. And it must not
come from lucky training, which the spread between folds or between seeds checks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ecgdl.evaluation.evidence import RIGHT, Runs, on_same_patients
from ecgdl.evaluation.luck import Error, fold_error, is_cross_validated, is_one_fit, patient_error, seed_error
from ecgdl.evaluation.statistics import ALPHA, difference

POWER = 0.8
# Two tests fail in partly different studies. For both to pass as often as `POWER`, each has to pass about this often.
_POWER_OF_EACH = 0.85
# Every swap of this many patients is listed. Two such lists give the exact p-value of twice as many.
_LISTED = 12
_LEAST_P = 1e-15


@dataclass(frozen=True, eq=False)
class PairedTest:
    """The test of the difference between two models' macro scores.

    Attributes:
        p_value: Two-sided, with no correction for other pairs.
        as_fitted: Whether a model was trained only once. The test is then of that fit, and not of its method.
        lead: The first model's score less the second's.
        patients: How many were tested.
        differing: How many of them have different results under the two models.
        hurdles: For each of the tests that a lead has to pass, its independent sources of error.
    """

    p_value: float
    as_fitted: bool
    lead: float
    patients: int
    differing: int
    hurdles: Sequence[Sequence[Error]]

    @classmethod
    def of(cls, first: Runs, second: Runs) -> "PairedTest":
        """Test the runs of two models, which were scored on the same items."""
        first, second = on_same_patients(first, second)
        patients, lead = len(first[0].patients), difference(first, second)
        shares = shares_of_difference(first, second)
        p_value = permutation_p(shares) if lead * shares.sum() > 0 else 1.0

        of_patients = patient_error(first, second)
        # The permutation test is about as sharp as Student's test over all patients.
        hurdles = [[of_patients._replace(freedom=np.full_like(of_patients.freedom, max(patients - 1, 1)))]]
        if is_cross_validated(first, second):
            hurdles.append([fold_error(first, second)])
        elif between_seeds := seed_error(first, second):
            hurdles.append([of_patients, between_seeds])
        p_values = [p_value, *(_t_test_p(lead, errors) for errors in hurdles[1:])]
        as_fitted = is_one_fit(first) or is_one_fit(second)
        return cls(max(p_values), as_fitted, lead, patients, int(np.count_nonzero(shares)), hurdles)

    def detectable(self, items: int, alpha: float = ALPHA) -> float:
        """The smallest true difference that gives a p below `alpha` in 80% of such studies; infinite if none does.

        Args:
            items: How many test items there are.
        """
        # Even a lead in every patient who differs at all needs this many of them.
        least_patients = math.floor(math.log2(2 / alpha)) + 1
        if self.patients < least_patients:
            return math.inf
        power = POWER if len(self.hurdles) == 1 else _POWER_OF_EACH
        smallest = max(_lead_to_pass(errors, alpha, power) for errors in self.hurdles)
        if self.differing < least_patients:
            # Models that agree on nearly every item show no error, but a lead still has to fall on enough items.
            smallest = max(smallest, float(special.gammaincinv(least_patients, POWER)) / items)
        if self.p_value >= alpha:
            # The lead at hand was too small, so the threshold lies above it, and a true lead must be larger still.
            smallest = max(smallest, abs(self.lead) * float(1 + special.ndtri(POWER) / special.ndtri(1 - alpha / 2)))
        return smallest if smallest <= 1 else math.inf


def shares_of_difference(first: Runs, second: Runs) -> np.ndarray:
    """(patients,) parts that add up to the difference in the macro score.

    Swapping a patient's two results negates its part. The results of a model's runs are averaged first, and a class
    that has no score under one of the models is left out.
    """
    one, other = (np.mean([run.by_patient for run in runs], axis=0) for runs in (first, second))
    one_size, other_size = one.sum(axis=(0, 2)), other.sum(axis=(0, 2))
    scored = (one_size > 0) & (other_size > 0)
    one, other, one_size, other_size = one[:, scored], other[:, scored], one_size[scored], other_size[scored]

    together = (one + other)[..., RIGHT].sum(axis=0) / (one_size + other_size)
    gain = (one - other)[..., RIGHT] - together * (one - other).sum(axis=2)
    by_class = gain * (1 / one_size + 1 / other_size) / 2
    sway = np.mean([run.sway for run in first], axis=0) - np.mean([run.sway for run in second], axis=0)
    return (by_class + sway[:, scored]).sum(axis=1) / max(scored.sum(), 1)


def permutation_p(shares: np.ndarray) -> float:
    """How often the shares, each with either sign, add up to as much as they do now, in either direction.

    It is exact for up to 24 shares that are not zero. Of more, the 12 largest are still given every sign, and the sum
    of the others is taken to be normal.
    """
    sizes = np.sort(np.abs(shares[shares != 0]))[::-1]
    largest, others = sizes[:_LISTED], sizes[_LISTED:]
    # Rounding must not turn a tie into a smaller value.
    needed = abs(math.fsum(shares)) - 1e-9 * sizes.sum() - _signed_sums(largest)
    if len(others) <= _LISTED:
        sums = np.sort(_signed_sums(others))
        reached = 1 - np.searchsorted(sums, needed) / len(sums)
    else:
        # The smallest share is the continuity correction, which matters where all are equal.
        reached = special.ndtr((others[-1] - needed) / np.linalg.norm(others))
    return min(2 * float(reached.mean()), 1.0)


def _signed_sums(sizes: np.ndarray) -> np.ndarray:
    """(2 ** len(sizes),) the sum under every choice of signs."""
    sums = np.zeros(1)
    for size in sizes:
        sums = np.concatenate([sums - size, sums + size])
    return sums


def _margin(errors: Sequence[Error], alpha: float) -> float:
    """Half the width of the macro score's interval. Each source of error has its own Student's quantile."""
    return math.hypot(*(special.stdtrit(error.freedom[0], alpha / 2) * error.size[0] for error in errors))


def _lead_to_pass(errors: Sequence[Error], alpha: float, power: float) -> float:
    """The true lead at which `_t_test_p` is below `alpha` in the share `power` of studies."""
    # An error that was estimated from few values is too small more often than too large. This evens the odds.
    errors = [Error(size * np.sqrt(freedom / special.chdtri(freedom, 0.5)), freedom) for size, freedom in errors]
    return _margin(errors, alpha) + _margin(errors, 2 * (1 - power))


def _t_test_p(lead: float, errors: Sequence[Error]) -> float:
    """The level at which the interval just reaches zero. With one source of error, that is Student's test."""
    if not lead:
        return 1.0
    if _margin(errors, _LEAST_P) <= abs(lead):
        return _LEAST_P
    return math.exp(optimize.brentq(lambda log_p: _margin(errors, math.exp(log_p)) - abs(lead), math.log(_LEAST_P), 0))
