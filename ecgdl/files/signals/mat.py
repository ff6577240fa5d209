"""Signals in MATLAB files."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.files.signals.arrays import ArraySignal, reading
from ecgdl.files.signals.base import Channel
from ecgdl.files.signals.text import words
from ecgdl.files.tables import column_key
from ecgdl.files.units import name_leads

_SIGNAL_NAMES = ("ecg", "ekg", "val", "signal", "signals", "sig", "data", "x")
_RATE_NAMES = ("fs", "samplingrate", "samplerate", "samplingfrequency", "sfreq", "srate")
_RATE_WORDS = re.compile(r"\b(fs|sr|hz|freq(uency)?|rate)\b")
_FORMER = re.compile(r"\b(org|orig\w*|old|raw|native|source)\b")
_TIME_NAMES = ("t", "time", "tm", "times", "timestamps")


class MatSignal(ArraySignal):
    """A MATLAB file with one signal, perhaps in a struct, and perhaps `fs` and `units` beside it."""

    suffixes = (".mat",)

    def __init__(self, path: Path) -> None:
        self.path = path
        self._array: np.ndarray | None = None
        with path.open("rb") as file:
            is_hdf5 = file.read(10) == b"MATLAB 7.3"
        if not is_hdf5:
            variables = read_mat(path)
            self._describe(variables)
            self._array = variables[self._name]
            return
        import h5py  # Keras depends on it

        with reading(path), h5py.File(path, "r") as file:
            names: list[str] = []
            file.visit(names.append)
            self._describe({name: file[name] for name in names if hasattr(file[name], "dtype")})

    def _describe(self, variables: Mapping[str, Any]) -> None:
        key = {name: column_key(name.rpartition("/")[2]) for name in variables}
        numbers = {name: value for name, value in variables.items() if value.dtype.kind in "iuf"}
        arrays = [name for name, value in numbers.items() if value.size > 20 and key[name] not in _TIME_NAMES]
        likely = [name for name in arrays if key[name] in _SIGNAL_NAMES] or arrays
        if not likely:
            raise DamagedRecord("no signal", f"{self.path} holds no array of samples")
        if len(likely) > 1:
            raise InputError(f"{self.path} holds several arrays: {some(likely)}. Name only the signal 'ecg'.")
        self._name = likely[0]
        self._adopt(numbers[self._name])
        fs, unit, leads = 0.0, "", tuple(channel.name for channel in self.channels)
        for name, value in variables.items():
            if value.size == 1 and name in numbers and key[name] in _RATE_NAMES:
                fs, self.fs_source = float(np.ravel(value)[0]), f"the variable '{name}'"
            elif value.size == 1 and key[name] in ("unit", "units"):
                unit, self.units_source = str(np.ravel(value)[0]), f"the variable '{name}'"
            elif value.size == len(leads) and value.dtype.kind == "U" and key[name] in ("leads", "channels"):
                self.names_channels = True
                leads = name_leads([str(lead).strip() for lead in np.ravel(value)])
        fs = fs or self._guess_rate(
            {name: float(np.ravel(each)[0]) for name, each in numbers.items() if each.size == 1}
        )
        self.channels = tuple(Channel(lead, fs, self.channels[0].n_samples, unit) for lead in leads)

    def _guess_rate(self, numbers: Mapping[str, float]) -> float:
        """From variables whose names only resemble a rate's. 0 unless they leave no choice."""
        plain = {name: words.plain(name.rpartition("/")[2]) for name in numbers}
        rates = {
            name: value
            for name, value in numbers.items()
            if (words.RATE.search(plain[name]) or _RATE_WORDS.search(plain[name]))
            and not words.NOT_THE_RATE.search(plain[name])
            and 0 < value <= limits.MAX_FS
        }
        present = [name for name in rates if not _FORMER.search(plain[name])]
        if len({rates[name] for name in present}) == 1:
            self.fs_source, self.fs_is_guess = f"the variable '{present[0]}'", True
            return rates[present[0]]
        if rates:
            self.fs_doubt = f"It may be in {some(f'{name} ({value:g})' for name, value in rates.items())}."
        return 0.0

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        if self._array is not None:
            return self._cut(self._array, indices, start, stop)
        import h5py

        with reading(self.path), h5py.File(self.path, "r") as file:
            return self._cut(file[self._name], indices, start, stop)


def read_mat(path: Path) -> dict[str, np.ndarray]:
    """The variables of a MAT file older than version 7.3. A struct's fields are named "struct/field"."""
    import scipy.io

    if not path.is_file():
        raise DamagedRecord("missing file", f"{path} does not exist")
    with reading(path):
        for name, shape, _ in scipy.io.whosmat(path):
            if math.prod(shape) > limits.RECORD_VALUES:
                raise DamagedRecord("too large", f"{path} claims that {name} is shaped {shape}")
        return dict(_flatten(scipy.io.loadmat(path, simplify_cells=True), ""))


def _flatten(struct: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}/")
        elif not name.startswith("__") and not isinstance(value, list):
            array = np.asarray(value)
            is_text = array.dtype == object and all(isinstance(cell, str) for cell in array.flat)
            yield prefix + name, array.astype(str) if is_text else array
