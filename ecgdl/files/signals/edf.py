"""EDF and BDF signals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.errors import DamagedRecord, require
from ecgdl.files.signals.arrays import reading
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.units import name_leads


class EdfSignal(SignalFile):
    """An EDF or BDF file."""

    suffixes = (".edf", ".bdf")

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            _check_complete(path)
        with reading(path), self._open() as file:
            labels = file.getSignalLabels()
            units = [file.getPhysicalDimension(i) for i in range(len(labels))]
            rates, lengths = file.getSampleFrequencies(), file.getNSamples()
        self._check_size(int(max(lengths, default=0)), len(labels))
        self.channels = tuple(
            Channel(name, float(rates[i]), int(lengths[i]), units[i]) for i, name in enumerate(name_leads(labels))
        )

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        with reading(self.path), self._open() as file:
            return np.column_stack([file.readSignal(i, start, stop - start) for i in indices])

    def _open(self) -> Any:
        pyedflib = require("pyedflib", "edf", "Reading EDF")
        return pyedflib.EdfReader(str(self.path), annotations_mode=pyedflib.DO_NOT_READ_ANNOTATIONS)


def _check_complete(path: Path) -> None:
    """Notice a short file before pyedflib does, which prints about it on standard output."""
    with path.open("rb") as file:
        head = file.read(256)
        try:
            n_blocks, n_channels = int(head[236:244]), int(head[252:256])
            file.seek(256 + 216 * n_channels)
            block = sum(int(file.read(8)) for _ in range(n_channels)) * (3 if head[0] == 255 else 2)
        except (ValueError, OSError):
            raise DamagedRecord("malformed header", f"{path} does not begin as an EDF file does") from None
    claimed = 256 * (n_channels + 1) + n_blocks * block
    if path.stat().st_size < claimed:
        raise DamagedRecord("signal cut short", f"{path} has {path.stat().st_size:,} of {claimed:,} bytes")
