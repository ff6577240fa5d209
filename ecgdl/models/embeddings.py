"""The embeddings of segments, each computed once and then read from the cache.

A row is found by a hash of the very numbers that the encoder gets. An entry of the cache never changes, so those of
an encoder form a chain: whoever needs rows that the chain lacks adds a link.
"""

import hashlib
import itertools
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ecgdl._cache.entry import cached_folder
from ecgdl._own_code.values import digest
from ecgdl.errors import InputError
from ecgdl.models.encoders import Encoder
from ecgdl.models.inputs import Inputs

_BATCH_VALUES = 1 << 18
_BATCH_SIZES = (8, 256)
_KEY = "S16"
_KEYS_FILE, _ROWS_FILE = "keys.npy", "embeddings.npy"
_ROUNDING = 1e-3  # of the largest value


class Embeddings:
    """An encoder with its cache.

    Args:
        like: Segments of the shape that it will get.
        arrays_of: Gives what the encoder takes for some of the segments.
        code: A hash of any code of the user's behind it.

    Attributes:
        weights_sha256: A hash of the encoder's weights.
        width: The length of an embedding.
    """

    def __init__(
        self,
        name: str,
        encoder: Encoder,
        like: Inputs,
        arrays_of: Callable[[Inputs, np.ndarray], Sequence[np.ndarray]],
        code: str | None,
    ) -> None:
        self._name, self._encoder, self._arrays_of = name, encoder, arrays_of
        # Batches are all of one size, so one shape is compiled, and no rounding depends on who asked first.
        self._batch = int(np.clip(_BATCH_VALUES // (like.samples * len(like.leads)), *_BATCH_SIZES))
        shapes = [array.shape[1:] for array in arrays_of(like, np.arange(1))]
        random = np.random.default_rng(0)
        self._trial = [random.normal(size=(self._batch, *shape)).astype(np.float32) for shape in shapes]
        answers = self._checked(self._trial)
        self._refuse_if_unsteady(answers)
        self.width = answers.shape[1]
        self.weights_sha256 = digest(encoder.weights())
        # Its answers also stand for what is in neither weights nor code, such as a library's version.
        self._key = digest([self.weights_sha256, code, answers])

    def of(self, inputs: Inputs, progress: Callable[[float, str], None] = lambda share, text: None) -> np.ndarray:
        """Float32, shaped (segments, width)."""
        wanted = np.arange(len(inputs))
        if not isinstance(inputs.store.source, Path):  # signals in memory are asked about once
            return self._computed(inputs, wanted, progress)
        keys, rows = self._keys(inputs), np.empty((len(inputs), self.width), np.float32)
        about = f"{self._name}: embeddings"
        for link in itertools.count():
            if not len(wanted):
                break
            write = partial(self._write_link, inputs, keys, wanted, progress)
            lease = cached_folder(digest([self._key, inputs.store.source, link]), about, write)
            held = np.load(lease.folder / _KEYS_FILE)
            places = np.searchsorted(held, keys[wanted]).clip(max=len(held) - 1)
            is_held = held[places] == keys[wanted]
            rows[wanted[is_held]] = np.load(lease.folder / _ROWS_FILE, mmap_mode="r")[places[is_held]]
            wanted = wanted[~is_held]
        return rows

    def segment_ms(self) -> float:
        """The milliseconds that the encoder takes for one segment of a batch."""
        started = time.perf_counter()
        self._encoder(self._trial)
        return 1000 * (time.perf_counter() - started) / self._batch

    def _write_link(
        self, inputs: Inputs, keys: np.ndarray, wanted: np.ndarray, progress: Callable[[float, str], None], folder: Path
    ) -> None:
        in_order, first = np.unique(keys[wanted], return_index=True)
        np.save(folder / _KEYS_FILE, in_order)
        np.save(folder / _ROWS_FILE, self._computed(inputs, wanted[first], progress))

    def _keys(self, inputs: Inputs) -> np.ndarray:
        keys = np.empty(len(inputs), _KEY)
        for first in range(0, len(inputs), self._batch):
            indices = np.arange(first, min(first + self._batch, len(inputs)))
            for index, *segment in zip(indices, *self._arrays_of(inputs, indices), strict=True):
                keys[index] = hashlib.sha256(b"".join(array.tobytes() for array in segment)).digest()
        return keys

    def _computed(self, inputs: Inputs, indices: np.ndarray, progress: Callable[[float, str], None]) -> np.ndarray:
        rows = np.empty((len(indices), self.width), np.float32)
        for first in range(0, len(indices), self._batch):
            progress(first / len(indices), "embedding")
            places = np.minimum(np.arange(first, first + self._batch), len(indices) - 1)
            rows[places] = self._checked(self._arrays_of(inputs, indices[places]))
        return rows

    def _checked(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        answers = self._encoder([array.copy() for array in arrays])  # an encoder may scale its input in place
        if not isinstance(answers, np.ndarray) or answers.ndim != 2 or len(answers) != self._batch:
            found = answers.shape if isinstance(answers, np.ndarray) else f"a {type(answers).__name__}"
            raise InputError(
                f"The encoder of {self._name} must give one array shaped (batch, features), but for {self._batch} "
                f"segments gave {found}. Let it end with a mean over time or tokens."
            )
        if not np.isfinite(answers).all():
            raise InputError(f"The encoder of {self._name} gave NaN or infinity. Check its `fs` and `standardise`.")
        return answers.astype(np.float32)

    def _refuse_if_unsteady(self, answers: np.ndarray) -> None:
        """A segment's embedding must be its own: one that drew on its batch could not be cached, and might leak."""
        among_others = [np.concatenate([array[:1], 1 + 2 * array[1:]]) for array in self._trial]
        if np.abs(self._checked(among_others)[0] - answers[0]).max() > _ROUNDING * np.abs(answers).max():
            raise InputError(
                f"The encoder of {self._name} gives one segment other embeddings in another batch. Turn off its "
                "dropout and random masks, and let its batch norm use stored statistics."
            )
