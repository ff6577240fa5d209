"""Training the labeller, on real runs of beats and on recombined ones."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from beat_labels import ANY, SVEB, VEB
from fitting import fit, masked_crossentropy
from networks import Labeller
from recombining import P_PART, Recombiner
from records import TWELVE_LEADS, UNKNOWN
from scripts import LENGTH, Script
from sequences import Run

from ecgdl.inference.holter.labelling import CLASSES
from ecgdl.inference.holter.measuring import SHAPE_COLUMNS, TIMING_COLUMNS

STEPS = 3000
# How many runs of each kind a batch has.
HOLTER_RUNS, REAL_SCRIPTS, SIMULATED_SCRIPTS = 16, 7, 9
STRIPS, HANDHELD, WITH_ARTEFACTS, TWELVE_LEAD = 5, 8, 3, 14

_STRIP_BEATS, _TWELVE_LEAD_BEATS = 48, 16
_HAS_P, _VENTRICULAR, _FIBRILLATION = map(TIMING_COLUMNS.index, ("has_p", "ventricular", "fibrillation"))
_OUTLINE_COLUMNS = [SHAPE_COLUMNS.index(name) for name in ("qrs_width", "p_template_size", "noise", "readable")]


class Batch(NamedTuple):
    """The fields of `Run`, with a batch axis, two leads and one length."""

    shapes: np.ndarray
    timing: np.ndarray
    allowed: np.ndarray
    fibrillation: np.ndarray


class Examples:
    """Draws batches. Runs of three lengths come in three parts, so that little of a batch is padding."""

    def __init__(self, runs: Sequence[Run], scripts: Sequence[Script], seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self._recombiner = Recombiner(runs, self.random)
        self._real = [script for script in scripts if script.is_real]
        self._simulated = [script for script in scripts if not script.is_real]
        self._holters, self._strips, self._handheld, self._with_artefacts = (
            [run for run in runs if run.kind == kind] for kind in ("holter", "strip", "cinc2017", "artefacts")
        )
        self._twelve_leads = [run for run in runs if run.kind in TWELVE_LEADS]

    def batches(self) -> Iterator[list[Batch]]:
        while True:
            scripts = self._some(self._real, REAL_SCRIPTS) + self._some(self._simulated, SIMULATED_SCRIPTS)
            long_runs = self._some(self._holters, HOLTER_RUNS) + list(map(self._recombiner.played, scripts))
            strips = self._some(self._strips, STRIPS) + self._some(self._handheld, HANDHELD)
            yield [
                self._batch(long_runs, LENGTH),
                self._batch(strips + self._some(self._with_artefacts, WITH_ARTEFACTS), _STRIP_BEATS),
                self._batch(self._some(self._twelve_leads, TWELVE_LEAD), _TWELVE_LEAD_BEATS),
            ]

    def _some(self, choices: Sequence[Any], count: int) -> list[Any]:
        return [choices[index] for index in self.random.integers(len(choices), size=count)]

    def _batch(self, runs: Sequence[Run], length: int) -> Batch:
        batch = Batch(
            np.zeros((len(runs), 2, length, len(SHAPE_COLUMNS)), np.float32),
            np.zeros((len(runs), length, len(TIMING_COLUMNS)), np.float32),
            np.full((len(runs), length), ANY, np.int8),
            np.full((len(runs), length), UNKNOWN, np.float32),
        )
        for row, run in enumerate(runs):
            start = self._start(run, length)
            part, count = slice(start, start + length), min(length, len(run.allowed))
            batch.shapes[row, :, :count], batch.timing[row, :count] = run.shapes[:, part], run.timing[part]
            batch.allowed[row, :count], batch.fibrillation[row, :count] = run.allowed[part], run.fibrillation[part]
            if batch.timing[row, 0, _HAS_P]:
                self._blur(batch.shapes[row], batch.timing[row])
        return batch

    def _start(self, run: Run, length: int) -> int:
        last = max(len(run.allowed) - length, 0)
        if run.kind == "holter" and self.random.random() < 0.4:
            ectopic = np.flatnonzero(run.allowed == (SVEB, VEB)[self.random.integers(2)])
            if len(ectopic) > self.random.integers(10):
                return min(max(self._some(ectopic, 1)[0] - self.random.integers(length), 0), last)
        return self.random.integers(last + 1)

    def _blur(self, shapes: np.ndarray, timing: np.ndarray) -> None:
        """In place. The detector knows its training patients too well, and constant offsets would tell them apart."""
        random = self.random
        for column in (_VENTRICULAR, _FIBRILLATION):
            timing[:, column] = 0 if random.random() < 0.2 else timing[:, column] + random.normal(0, 0.3)
        shapes += random.normal(0, 0.1, (2, 1, len(SHAPE_COLUMNS)))
        shapes[..., _OUTLINE_COLUMNS] += random.normal(0, 0.3, (2, 1, len(_OUTLINE_COLUMNS)))
        if random.random() < 0.08:
            shapes[..., P_PART], timing[:, _HAS_P] = 0, 0


def _losses(apply: Any, parts: Sequence[Batch]) -> dict[str, Any]:
    logits = jnp.concatenate([apply((part.shapes, part.timing)).reshape(-1, len(CLASSES) + 1) for part in parts])
    allowed, fibrillation = (
        jnp.concatenate([getattr(part, name).ravel() for part in parts]) for name in ("allowed", "fibrillation")
    )
    is_allowed = (allowed[:, None] >> jnp.arange(len(CLASSES))) & 1 == 1
    of_classes = logits[:, : len(CLASSES)]
    surprise = jax.nn.logsumexp(of_classes, axis=1) - jax.nn.logsumexp(jnp.where(is_allowed, of_classes, -1e4), axis=1)
    return {
        "class": surprise.sum() / (allowed != ANY).sum(),
        "fibrillation": 0.4 * masked_crossentropy(logits[:, -1], fibrillation),
    }


def train_labeller(runs: Sequence[Run], scripts: Sequence[Script], seed: int, steps: int = STEPS) -> Labeller:
    labeller = Labeller()
    fit(labeller, _losses, Examples(runs, scripts, seed).batches(), steps, rate=4e-3, decay=0.1)
    return labeller
