"""Trying a network in a worker, so that a mistake shows in seconds and not after other experiments have trained."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecgdl.context.request import Context, Layout
from ecgdl.models import Engine, Examples, FitSetup, Network
from ecgdl.models.context_network import build_network
from ecgdl.models.precision import check_weight_types
from ecgdl.models.probabilities import checked_probabilities
from ecgdl.runs.fitted_model import saved_files, why_unsaved

if TYPE_CHECKING:
    from ecgdl.plan import Plan


class Outcome(NamedTuple):
    """The network's number of parameters, and why it could not be saved, if it could not."""

    parameters: int
    unsaved: str | None = None


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """A job that builds a network. Given a batch, it also takes one training step, predicts and saves.

    Attributes:
        shape: A segment's samples and leads, the number of classes, and whether the task is multi-label.
        layout: The shapes of the context, for a network that takes it.
    """

    network: Network
    shape: tuple[int, int, int, bool]
    layout: Layout | None = None
    batch: Examples | None = None
    setup: FitSetup | None = None

    @classmethod
    def of(cls, plan: "Plan", engine: Engine) -> "Rehearsal":
        """For a plan whose classifier is a network. Built-in networks are known to train, and are only built."""
        network = plan.experiment.classifier
        assert isinstance(network, Network)
        shape = (plan.samples, len(plan.corpus.leads), len(plan.task.classes), plan.task.multi_label)
        context = getattr(network, "context", None)
        layout = context.layout(plan.transform, plan.fs) if isinstance(context, Context) else None
        if plan.own is None or type(network).fit is not Network.fit:
            return cls(network, shape, layout)
        job = plan.job(0, next(plan.folds()), engine)
        train, training = job.parts["train"].for_fitting(), job.setup.training
        batch = train.select(np.linspace(0, len(train) - 1, min(training.batch_size, len(train))).astype(int))
        return cls(network, shape, layout, batch, replace(job.setup, training=replace(training, epochs=1)))

    def __call__(self, progress: Callable[[float, str], None]) -> Outcome:
        if self.batch is None or self.setup is None:
            from ecgdl.models.runtime.initial_weights import seeded_initializers

            with seeded_initializers(0):
                built = build_network(self.network, self.shape, self.layout)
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
