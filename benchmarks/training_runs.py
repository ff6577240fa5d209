"""The runs that training.py times, each in a process of its own. The last line printed is JSON."""

import itertools
import json
import math
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgdl import Engine, Experiment, Training
from ecgdl._support.machine import this_machine
from ecgdl.config import registry
from ecgdl.datasets import MITBIHArrhythmia
from ecgdl.evaluation import Fold, InterPatientCV, Scheme
from ecgdl.transforms import Segments

BATCH, EPOCHS = 128, 4
MOST_FOLDS = 10
SLOW_EPOCH_S = 8  # a plain run that needs longer for its second epoch stops there


@dataclass(frozen=True)
class Sampled(Scheme):
    """The first few of the ten inter-patient folds, each cut down to so many training steps."""

    steps: int
    folds: int

    def split(self, segments: Segments, seed: int) -> Iterator[Fold]:
        random, size = np.random.default_rng(seed), self.steps * BATCH
        for fold in itertools.islice(InterPatientCV().split(segments, seed), self.folds):
            parts = zip(fold.parts().values(), (size, size // 8, size // 8), strict=True)
            yield Fold(*(np.sort(random.permutation(part)[:count]) for part, count in parts))


class Job(NamedTuple):
    """What is trained on MIT-BIH's beats."""

    network: str
    data: str
    steps: int


def experiment(job: Job, backend: str = "auto") -> Experiment:
    folds = min(this_machine().cores, MOST_FOLDS)  # so that all run at once
    engine = Engine(backend=None if backend == "auto" else backend)
    # `replace` gives every setting, so that no network's own recipe makes it do other work than plain Keras does.
    training = replace(Training(), epochs=EPOCHS, batch_size=BATCH)
    dataset, scheme = MITBIHArrhythmia(Path(job.data, "mitdb")), Sampled(job.steps, folds)
    return Experiment(dataset, "form", "beats0.72s", job.network, scheme, training, engine=engine)


def ecgdl(job: str, backend: str) -> dict[str, Any]:
    """`job` is a `Job` as a JSON list."""
    from ecgdl.runs.storage import RunFolder

    with tempfile.TemporaryDirectory() as out:
        experiment(Job(*json.loads(job)), backend).run(out, report=False)
        (stored,) = RunFolder(out).experiments()
        return {"epoch_s": [fold.history().seconds.tolist() for fold in stored.folds()]}


def plain(network: str, arrays: str) -> dict[str, Any]:
    import keras
    from keras import ops

    def en_loss(y: Any, p: Any) -> Any:
        p = ops.clip(p, 1e-7, 1 - 1e-7)
        return ops.mean(y * (-ops.log(p)) ** 0.3 + (1 - y) * (-ops.log(1 - p)) ** 0.3, axis=-1)

    def end_epoch(epoch: int, logs: Any) -> None:
        marks.append(time.perf_counter())
        model.stop_training = epoch > 0 and marks[-1] - marks[-2] > SLOW_EPOCH_S

    classifier, fold = registry.build("model", network), dict(np.load(arrays))
    model = classifier.build(*fold["x_train"].shape[1:], fold["y_train"].shape[1])
    model.compile(keras.optimizers.Adam(1e-4), en_loss if classifier.loss == "en" else "categorical_crossentropy")
    callbacks = [
        keras.callbacks.EarlyStopping(patience=15, restore_best_weights=True),
        keras.callbacks.LambdaCallback(on_epoch_end=end_epoch),
    ]
    marks = [time.perf_counter()]
    validation = (fold["x_val"], fold["y_val"])
    model.fit(fold["x_train"], fold["y_train"], BATCH, EPOCHS, 0, callbacks, validation_data=validation)
    for split in ("x_val", "x_test"):
        model.predict(fold[split], BATCH, verbose=0)
    model.save(Path(arrays).with_name("model.keras"))
    return {"epoch_s": [np.diff(marks).tolist()]}


def facts(*networks: str) -> dict[str, float]:
    """The machine's peak GFLOP/s, and the operations that each network's definition needs to train on a beat."""
    import jax

    square = jax.numpy.ones((3072, 3072))
    product, seconds = jax.jit(jax.numpy.matmul), []
    for _ in range(6):
        started = time.perf_counter()
        product(square, square).block_until_ready()
        seconds.append(time.perf_counter() - started)
    found = {"peak": 2 * len(square) ** 3 / min(seconds) / 1e9}
    for name in networks:
        network = registry.build("model", name)
        layers = network.build(round(0.72 * network.fs), 1, 3).layers
        # Each matrix of weights is used once at each position: a multiply and an add, forward and twice backward.
        found[name] = sum(
            6 * math.prod(weight.shape) * math.prod(layer.output.shape[1:-1])
            for layer in layers
            for weight in layer.trainable_weights
            if len(weight.shape) > 1
        )
    return found


if __name__ == "__main__":
    print(json.dumps({"ecgdl": ecgdl, "plain": plain, "facts": facts}[sys.argv[1]](*sys.argv[2:])))
