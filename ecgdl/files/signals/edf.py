"""EDF and BDF signals."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl.errors import DamagedRecord, require
from ecgdl.files.signals.arrays import reading
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.units import mv_per_unit, name_leads

_ECG = re.compile(r".*E[CK]G.*|(lead\W*)?(ML)?(I{1,3}|aV[RLF]|V[1-6])", re.IGNORECASE)


class EdfSignal(SignalFile):
    """The ECG channels of an EDF file. If none is named as one, those that are voltages, or else all.

    Channels at another rate than the first of these are not among its leads.
    """

    suffixes = (".edf", ".bdf")

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            _check_complete(path)
        with reading(path), self._open() as file:
            labels = file.getSignalLabels()
            scales = [mv_per_unit(file.getPhysicalDimension(i)) for i in range(len(labels))]
            rates, lengths = file.getSampleFrequencies(), file.getNSamples()
        channels = (
            [i for i, label in enumerate(labels) if _ECG.fullmatch(label)]
            or [i for i, scale in enumerate(scales) if scale]
            or list(range(len(labels)))
        )
        self._channels = [i for i in channels if rates[i] == rates[channels[0]]]
        self.n_samples = int(lengths[channels[0]]) if channels else 0
        self._check_size(self.n_samples, len(self._channels))
        self.fs = float(rates[channels[0]])
        self.leads = name_leads([labels[i] for i in self._channels])
        self.scales = tuple(scales[i] for i in self._channels)

    def _read(self, start: int, stop: int) -> np.ndarray:
        with reading(self.path), self._open() as file:
            return np.column_stack([file.readSignal(i, start, stop - start) for i in self._channels])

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
