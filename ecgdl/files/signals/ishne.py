"""ISHNE Holter files.

They are decoded here because ecgdatakit holds a whole recording in memory as float64, takes the mark of a faulty lead
for a voltage, and does not notice a file that is cut short.
"""

import struct
from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np

from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.signals.hospital import damaged, patient_code, years_between
from ecgdl.files.units import TWELVE_LEADS, name_leads

_HEADER_BYTES = 522
_LEADS = dict(enumerate(("X", "Y", "Z", *TWELVE_LEADS, "ES", "AS", "AI"), start=2))
_FAULT = -(2**15)


class IshneSignal(SignalFile):
    """A header, a block of free text, and frames of 16-bit samples."""

    suffixes = (".ecg", ".ishne")
    magic = (0, b"ISHNE1.0")
    names_patient = True

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
        if not header.startswith(self.magic[1]):
            raise damaged(path, "ISHNE", "it does not begin with ISHNE1.0")
        if len(header) < _HEADER_BYTES:
            raise damaged(path, "ISHNE", "its header is cut short")

        def shorts(at: int, count: int = 1) -> tuple[int, ...]:
            return struct.unpack_from(f"<{count}h", header, at)

        text_bytes, stated, _, samples_at = struct.unpack_from("<4i", header, 10)
        (self._n_leads,), (fs,) = shorts(156), shorts(272)
        if not 1 <= self._n_leads <= len(TWELVE_LEADS) or fs <= 0 or text_bytes < 0:
            raise DamagedRecord("malformed header", f"{path} states {self._n_leads} leads at {fs} Hz")
        self._first_byte = max(samples_at, _HEADER_BYTES + text_bytes)
        n_samples = max(path.stat().st_size - self._first_byte, 0) // (2 * self._n_leads)
        # Writers count the samples of one lead, or of all.
        if stated > n_samples and stated != n_samples * self._n_leads:
            raise DamagedRecord(
                "signal cut short", f"{path} holds {n_samples:,} of the {stated:,} samples in its header"
            )
        self._check_size(n_samples, self._n_leads)

        nanovolts = shorts(206, self._n_leads)
        self._scales = np.array([each / 1000 if each > 0 else 1 for each in nanovolts], np.float32)
        names = name_leads([_LEADS.get(code, "ECG") for code in shorts(158, self._n_leads)])
        self.channels = tuple(
            Channel(name, float(fs), n_samples, "uV" if each > 0 else "", "ECG")
            for name, each in zip(names, nanovolts, strict=True)
        )
        given, family, number = (
            field.partition(b"\0")[0].decode("latin-1") for field in struct.unpack_from("40s40s20s", header, 28)
        )
        born, taken = _date(*shorts(132, 3)), _date(*shorts(138, 3))
        self.patient = patient_code(number, [family, given], born)
        self.person = {"age": years_between(born, taken), "sex": {1: "M", 2: "F"}.get(shorts(128)[0])}

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        offset = self._first_byte + 2 * self._n_leads * start
        frames = np.fromfile(self.path, "<i2", (stop - start) * self._n_leads, offset=offset)
        counts = frames.reshape(-1, self._n_leads)[:, list(indices)]
        return np.where(counts == _FAULT, np.float32(np.nan), counts * self._scales[list(indices)])


def _date(day: int, month: int, year: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None
