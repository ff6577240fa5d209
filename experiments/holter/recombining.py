"""Playing a script with real beats' measurements, so that any patient can have any rhythm.

The measurements compare a beat with its own patient's usual one, so they carry over from one patient to another.
"""

from collections.abc import Sequence

import numpy as np
from beat_labels import NORMAL, SVEB, VEB
from records import UNKNOWN
from scripts import LENGTH, Script
from sequences import Run

from ecgdl.inference.holter.measuring import DETECTOR_COLUMNS, SHAPE_COLUMNS, TIMING_COLUMNS
from ecgdl.inference.holter.shapes import P_COLUMNS

P_PART = slice(SHAPE_COLUMNS.index(P_COLUMNS[0]), SHAPE_COLUMNS.index(P_COLUMNS[-1]) + 1)
_FROM_SIGNAL = [TIMING_COLUMNS.index(name) for name in ("has_shapes", "has_p", *DETECTOR_COLUMNS)]
_FIBRILLATION = TIMING_COLUMNS.index("fibrillation")
# These describe the beats around a beat, so an ectopic beat that is put among the host's keeps the host's.
_OF_NEIGHBOURS = ("noise_nearby", "p_template_size", "p_consistency", "p_repeats", "atrial_unrest")
_OF_THE_BEAT = np.array([name not in _OF_NEIGHBOURS for name in SHAPE_COLUMNS])
_LEAST_TO_GIVE = 8
_WITHOUT_P_WAVES = 0.06


class Beats:
    """The beats of one class in one run."""

    def __init__(self, run: Run, is_member: np.ndarray) -> None:
        self.run, self.indices = run, np.flatnonzero(is_member)

    def take(self, random: np.random.Generator, count: int, near: int | None = None) -> np.ndarray:
        """The indices of consecutive members, from a random one or from the first after beat `near`."""
        first = random.integers(len(self.indices)) if near is None else np.searchsorted(self.indices, near)
        return self.indices.take(first + np.arange(count), mode="wrap")


class Recombiner:
    """Gives each script a host, whose beats fill it, and donors for the kinds of beat that the host lacks."""

    def __init__(self, runs: Sequence[Run], random: np.random.Generator) -> None:
        self.random = random
        holters = [run for run in runs if run.kind == "holter"]
        by_class = [
            {kind: Beats(run, (run.allowed == kind) & (run.fibrillation == 0)) for kind in (NORMAL, SVEB, VEB)}
            for run in holters
        ]
        self._hosts = [beats for beats in by_class if len(beats[NORMAL].indices) > 3 * LENGTH]
        self._donors = {kind: _able([beats[kind] for beats in by_class], _LEAST_TO_GIVE) for kind in (SVEB, VEB)}
        in_fibrillation = [Beats(run, (run.fibrillation == 1) & (run.allowed & NORMAL > 0)) for run in runs]
        self._long_fibrillation = _able(in_fibrillation, LENGTH)
        self._any_fibrillation = _able(in_fibrillation, 20)

    def played(self, script: Script) -> Run:
        timing = script.timing.copy()
        shapes = np.zeros((2, LENGTH, len(SHAPE_COLUMNS)), np.float32)
        if not script.times_alone:
            host = self._any(self._hosts)
            normal = host[NORMAL].take(self.random, LENGTH)
            shapes[:] = host[NORMAL].run.shapes[:, normal]
            timing[:, _FROM_SIGNAL] = host[NORMAL].run.timing[normal][:, _FROM_SIGNAL]
            # Some leads show no P wave in any rhythm, and timing must then do.
            hides_p_waves = self.random.random() < _WITHOUT_P_WAVES
            if (without_p := np.flatnonzero(script.fibrillation | hides_p_waves)).size:
                donor = self._any(self._long_fibrillation if self.random.random() < 0.3 else self._any_fibrillation)
                taken = donor.take(self.random, len(without_p))
                shapes[:, without_p, P_PART] = donor.run.shapes[:, taken, P_PART]
                timing[without_p, _FIBRILLATION] = donor.run.timing[taken, _FIBRILLATION]
            for kind in (SVEB, VEB):
                self._put_ectopic(np.flatnonzero(script.allowed == kind), kind, host[kind], normal[0], shapes, timing)
        return Run("script", UNKNOWN, shapes, timing, script.allowed, script.fibrillation)

    def _put_ectopic(
        self, at: np.ndarray, kind: int, own: Beats, near: int, shapes: np.ndarray, timing: np.ndarray
    ) -> None:
        # Some atrial beats look just like sinus ones, and in a long run they become the template. Timing must then do.
        looks_usual = kind == SVEB and self.random.random() < (0.7 if len(at) > 0.8 * LENGTH else 0.25)
        if not len(at) or looks_usual:
            return
        has_own = len(own.indices) >= _LEAST_TO_GIVE
        giver = own if has_own else self._any(self._donors[kind])
        taken = giver.take(self.random, len(at), near if has_own else None)
        shapes[:, at] = np.where(_OF_THE_BEAT, giver.run.shapes[:, taken], shapes[:, at])
        for column in map(TIMING_COLUMNS.index, ("beat", "ventricular")):
            timing[at, column] = giver.run.timing[taken, column]

    def _any(self, choices: Sequence) -> object:
        return choices[self.random.integers(len(choices))]


def _able(givers: Sequence[Beats], least: int) -> list[Beats]:
    return [beats for beats in givers if len(beats.indices) >= least]
