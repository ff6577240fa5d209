"""Trying a network in a worker, so that a mistake shows in seconds and not after other experiments have trained."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecgdl.models import Engine, Examples, FitSetup, Network
from ecgdl.models.context_network import context_of
from ecgdl.models.network import Shape
from ecgdl.models.probabilities import checked_probabilities
from ecgdl.models.training.weight_types import check_weight_types
from ecgdl.runs.fitted_model import saved_files, why_unsaved
from ecgdl.runs.jobs import fold_job
from ecgdl.runs.plan import Plan


class Outcome(NamedTuple):
    """The network's number of parameters, and why it could not be saved, if it could not."""

    parameters: int
    unsaved: str | None = None


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """A job that builds a network. Given a batch, it also takes one training step, predicts and saves.

    Attributes:
        batch: Examples to train on, with their `setup`.
    """

    network: Network
    shape: Shape
    batch: Examples | None = None
    setup: FitSetup | None = None

    @classmethod
    def of(cls, plan: Plan, engine: Engine) -> "Rehearsal":
        """For a plan whose classifier is a network. Built-in networks are known to train, and are only built."""
        network = plan.experiment.classifier
        assert isinstance(network, Network)
        context = context_of(network)
        layout = context.layout(plan.transform, plan.fs) if context else None
        shape = Shape(plan.samples, len(plan.corpus.leads), len(plan.task.classes), plan.task.multi_label, layout)
        is_known = plan.own is None and plan.prepared.content is None
        if is_known or type(network).fit is not Network.fit:
            return cls(network, shape)
        job = fold_job(plan, 0, next(plan.folds()), engine, stress=False)
        train, training = job.parts["train"].for_fitting(), job.setup.training
        batch = train.select(np.linspace(0, len(train) - 1, min(training.batch_size, len(train))).astype(int))
        return cls(network, shape, batch, replace(job.setup, training=replace(training, epochs=1, warmup_epochs=None)))

    def __call__(self, progress: Callable[[float, str], None]) -> Outcome:
        if self.batch is None or self.setup is None:
            from ecgdl.models.training.initial_weights import build_seeded

            built = build_seeded(lambda: self.network._ecgdl_build_for(self.shape), seed=0)
            check_weight_types(self.network.name, built)
            return Outcome(built.count_params())

        model = self.network.fit(self.batch, self.batch, self.setup)
        predicted = model.predict(self.batch.inputs)
        checked_probabilities(predicted, self.batch.targets.shape, self.setup.multi_label, self.network.name)
        try:
            saved_files(model)
        except Exception as error:
            return Outcome(model.info()["parameters"], why_unsaved(error))
        return Outcome(model.info()["parameters"])
