"""Train networks without ecgdl's loop, for user_training.py: by Keras's `fit`, or in a plain PyTorch loop.

    python benchmarks/plain_training.py keras|pytorch SECONDS

Each line of input is a JSON list of a network's name and a file of arrays. The answer is a line with the segments a
second, over about SECONDS of training steps. Validation and the first steps, which compile, are left out.
"""

import inspect
import itertools
import json
import sys
import time

import numpy as np

BATCH = 128
FIRST_STEPS, FEWEST_TIMED_STEPS = 2, 3


class Stopwatch:
    """Notes the end of each step."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._marks: list[float] = []

    def is_done_after_step(self) -> bool:
        self._marks.append(time.perf_counter())
        steps, seconds = self._timed()
        return steps >= FEWEST_TIMED_STEPS and seconds >= self._seconds

    def segments_per_s(self) -> float:
        steps, seconds = self._timed()
        return steps * BATCH / seconds

    def _timed(self) -> tuple[int, float]:
        marks = self._marks[FIRST_STEPS - 1 :] or self._marks
        return len(marks) - 1, marks[-1] - marks[0]


def by_keras(name: str, x: np.ndarray, y: np.ndarray, watch: Stopwatch) -> None:
    import keras
    import user_networks

    class Timer(keras.callbacks.Callback):
        def on_train_batch_end(self, batch: int, logs: dict) -> None:
            float(logs["loss"])  # JAX returns before it has computed
            self.model.stop_training = watch.is_done_after_step()

    keras.backend.clear_session()
    model = getattr(user_networks, name)().build(*x.shape[1:], y.shape[1], multi_label=True)
    model.compile(keras.optimizers.Adam(1e-4), "binary_crossentropy")
    model.fit(x, y, BATCH, epochs=1000, verbose=0, callbacks=[Timer()])


def by_pytorch(name: str, x: np.ndarray, y: np.ndarray, watch: Stopwatch) -> None:
    import torch
    import user_modules

    kind = getattr(user_modules, name)
    sizes = {"samples": x.shape[1], "leads": x.shape[2], "classes": y.shape[1]}
    module = kind(**{key: sizes[key] for key in inspect.signature(kind).parameters})
    signals, targets = torch.tensor(x).transpose(1, 2).contiguous(), torch.tensor(y)
    module(signals[:2])  # gives lazy layers their shapes
    optimizer, criterion = torch.optim.Adam(module.parameters(), 1e-4), torch.nn.BCEWithLogitsLoss()
    # Indexing whole batches is faster than a DataLoader, which fetches one segment at a time.
    for batch in itertools.cycle(torch.randperm(len(signals)).split(BATCH)):
        optimizer.zero_grad()
        loss = criterion(module(signals[batch]), targets[batch])
        loss.backward()
        optimizer.step()
        loss.item()
        if watch.is_done_after_step():
            return


def main() -> None:
    train = {"keras": by_keras, "pytorch": by_pytorch}[sys.argv[1]]
    for line in sys.stdin:
        name, file = json.loads(line)
        watch = Stopwatch(float(sys.argv[2]))
        with np.load(file) as arrays:
            train(name, arrays["x"], arrays["y"], watch)
        print(watch.segments_per_s(), flush=True)


if __name__ == "__main__":
    main()
