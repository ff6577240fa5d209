"""The base class of Keras networks that also see a segment's context."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ecgdl.context import COLUMNS, Context
from ecgdl.context.request import Layout
from ecgdl.errors import InputError, unknown
from ecgdl.models.base import Classifier, Tensor
from ecgdl.models.inputs import Examples
from ecgdl.models.network import Network, Shape, with_output
from ecgdl.models.training.simulation.examples import simulated_examples


@dataclass(frozen=True, eq=False)
class ContextTensors:
    """The context of a batch, as Keras tensors.

    Attributes:
        dominant: The record's dominant beat in the units of the segment, shaped (batch, samples, leads). For beats
            it has the segment's length and lines up with it; otherwise it lasts 0.8 s.
        series: A row for each beat in and around the segment, shaped (batch, rows, columns), with the columns of
            `ecgdl.context.COLUMNS`. Rows with no beat are zero.
        centred: Whether each segment is centred on a beat, which is then the middle row.
    """

    dominant: Tensor
    series: Tensor
    centred: bool

    def columns(self, *names: str) -> Tensor:
        """Some columns of `series`, shaped (batch, rows, len(names))."""
        from keras import ops

        for name in names:
            if name not in COLUMNS:
                raise InputError(unknown("column of the context", name, COLUMNS))
        return ops.take(self.series, [COLUMNS.index(name) for name in names], axis=2)


class ContextNetwork(Network):
    """A `Network` whose `features` also takes the context that its `context` attribute asks for.

    Attributes:
        simulated_records: For beats of the classes N, SVEB and VEB: how many synthetic records to make from the
            training beats. They fill half of every training batch.
    """

    context: Context = Context()
    simulated_records: int = 0

    @abstractmethod
    def features(self, x: Tensor, context: ContextTensors) -> Tensor:  # type: ignore[override]
        """Map a Keras tensor shaped (batch, samples, leads), and its context, to one shaped (batch, features)."""

    def build(
        self, samples: int, leads: int, classes: int, multi_label: bool = False, layout: Layout | None = None
    ) -> Any:
        """A new `keras.Model` from [signal, dominant, series] to probabilities. By default, it is one for beats."""
        import keras

        layout = layout or Layout(True, self.context.neighbours, 2 * self.context.neighbours + 1, samples)
        inputs = [
            keras.Input((samples, leads), name="signal"),
            keras.Input((layout.samples, leads), name="dominant"),
            keras.Input((layout.rows, len(COLUMNS)), name="series"),
        ]
        features = self.features(inputs[0], ContextTensors(inputs[1], inputs[2], layout.centred))
        return with_output(self, inputs, features, classes, multi_label)

    def simulated(self, train: Examples, classes: Sequence[str], random: np.random.Generator) -> Examples | None:
        """The synthetic examples of one fit, or None."""
        if not self.simulated_records:
            return None
        return simulated_examples(train, classes, self.simulated_records, random)

    def _ecgdl_build_for(self, shape: Shape) -> Any:
        return self.build(shape.samples, shape.leads, shape.classes, shape.multi_label, shape.layout)

    def _ecgdl_simulator(self, train: Examples, classes: Sequence[str]) -> Callable[[Any], Examples | None]:
        return partial(self.simulated, train, classes)


def context_of(classifier: Classifier) -> Context | None:
    """What a classifier asks for. An attribute `context` of any other kind is its author's own affair."""
    context = getattr(classifier, "context", None)
    if not isinstance(context, Context):
        return None
    if type(classifier).fit is Network.fit and not isinstance(classifier, ContextNetwork):
        raise InputError(f"{classifier.name} asks for context, so it must derive from ContextNetwork.")
    return context
