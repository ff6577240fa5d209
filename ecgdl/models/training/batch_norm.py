"""Measuring batch norm's statistics anew, on the signals that a network has when it predicts.

Dropout makes a signal vary more. A batch norm after it learns that larger variance, and so shrinks the signal once
dropout is off.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import keras

from ecgdl._support.keras_internals import all_layers, replace_call
from ecgdl.models.inputs import Batch

REFIT_BATCHES = 50
_MOMENTUM = 0.9  # after those batches, 0.5% of the old statistics is left


def refit_batch_norm(model: Any, batches: Iterable[Batch]) -> None:
    """Change the moving means and variances of a `keras.Model`, and nothing else. A frozen layer keeps its own."""
    norms = [layer for layer in all_layers(model) if isinstance(layer, keras.layers.BatchNormalization)]
    norms = [layer for layer in norms if layer.trainable]
    if not norms:
        return
    # A model of its own, since Keras keeps what it compiles for predicting.
    measuring = keras.Model(model.input, model.output)
    with ExitStack() as changes:
        for layer in norms:
            changes.enter_context(_measuring(layer))
        for batch in batches:
            measuring.predict_on_batch(batch)


@contextmanager
def _measuring(layer: Any) -> Iterator[None]:
    """Make a batch norm act as in training, while the rest of its network predicts."""
    usual_call: Callable[..., Any] = layer.call
    usual_momentum = layer.momentum

    def call(*arguments: Any, **options: Any) -> Any:
        return usual_call(*arguments, **{**options, "training": True})

    replace_call(layer, call)
    layer.momentum = _MOMENTUM
    try:
        yield
    finally:
        replace_call(layer, usual_call)
        layer.momentum = usual_momentum
