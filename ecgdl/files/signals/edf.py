"""EDF, EDF+ and BDF signals.

They are decoded here because neither library reads what devices write, in parts: pyedflib refuses gaps, a record
count of -1 and any character outside ASCII, and edfio loads a BDF file whole and does not place records in time.
"""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.signals.edf_header import EdfChannel, read_edf_header
from ecgdl.files.signals.runs import Runs
from ecgdl.files.units import name_leads

_MAPPED_BYTES = 1 << 25
# In EDF+, the annotations of every data record begin with its start in seconds.
_ONSET = re.compile(rb"([+-]\d+(?:[.,]\d*)?)[\x14\x15]")
_ONSET_BYTES = 48
_ROUNDING_S = 0.0015  # devices write onsets to the millisecond


class EdfSignal(SignalFile):
    """An EDF, EDF+ or BDF file. Times count from its first sample."""

    suffixes = (".edf", ".bdf")

    def __init__(self, path: Path) -> None:
        self.path = path
        self._header = header = read_edf_header(path)
        self.notes = header.notes
        self._signals = [channel for channel in header.channels if channel.samples and not channel.is_annotations]
        counts = {signal.samples for signal in self._signals}
        self._check_size(header.n_records * max(counts), 1)

        breaks, lost_s = self._find_gaps()
        # Rounding the running total keeps the errors of many gaps from adding up.
        self._runs = {}
        for samples in counts:
            missing = np.diff(np.round(np.cumsum(lost_s) * samples / header.record_s), prepend=0)
            self._runs[samples] = Runs(header.n_records * samples, breaks * samples, missing, path)
        ends_s = breaks * header.record_s + np.cumsum(lost_s)
        self.gaps_s = list(zip((ends_s - lost_s).tolist(), ends_s.tolist(), strict=True))

        names = name_leads([signal.label for signal in self._signals])
        self.channels = tuple(
            Channel(
                name=name,
                fs=round(signal.samples / header.record_s, 9),
                n_samples=self._runs[signal.samples].n_samples,
                unit=signal.unit,
                sensor=signal.transducer,
            )
            for name, signal in zip(names, self._signals, strict=True)
        )

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        signals = [self._signals[index] for index in indices]
        return self._runs[signals[0].samples].read(start, stop, len(signals), partial(self._read_stored, signals))

    def _read_stored(self, signals: Sequence[EdfChannel], start: int, stop: int) -> np.ndarray:
        per_record, width = signals[0].samples, self._header.sample_bytes
        most_records = max(_MAPPED_BYTES // self._header.record_bytes, 1)
        values = np.empty((stop - start, len(signals)), np.float32)
        at = start
        while at < stop:
            record, skipped = divmod(at, per_record)
            if skipped or stop - at < per_record:
                # Part of one record, which may be as long as the recording.
                n_records, length = 1, min(per_record - skipped, stop - at)
            else:
                n_records, length = min((stop - at) // per_record, most_records), per_record
            records = self._records(record, n_records)
            rows = slice(at - start, at - start + n_records * length)
            for column, signal in enumerate(signals):
                first_byte = signal.first_byte + width * skipped
                digital = _integers(records[:, first_byte : first_byte + width * length], width)
                values[rows, column] = digital * signal.scale + signal.offset
            at += n_records * length
        return values

    def _records(self, first: int, count: int) -> np.ndarray:
        """Bytes shaped (records, bytes). Mapped afresh each time, so that pages already read leave the process."""
        header = self._header
        offset = header.first_byte + first * header.record_bytes
        try:
            return np.memmap(self.path, np.uint8, "r", offset, (count, header.record_bytes))
        except (OSError, ValueError) as error:
            raise DamagedRecord("unreadable signal", f"{self.path}: {error}") from error

    def _find_gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The data records that follow a gap, and the seconds that each gap lasts."""
        header = self._header
        no_gaps = np.empty(0, np.int64), np.empty(0)
        if not header.may_have_gaps:
            # Some devices mark a file as continuous and pause all the same. The first and last onsets tell.
            span_s = self._onsets(header.n_records - 1, 1)[0] - self._onsets(0, 1)[0]
            if not span_s - (header.n_records - 1) * header.record_s > _ROUNDING_S:
                return no_gaps
        if header.n_records > limits.EDF_TIMED_RECORDS:
            raise DamagedRecord(
                "too large",
                f"{self.path} has {header.n_records:,} data records; "
                f"the limit for a file with gaps is {limits.EDF_TIMED_RECORDS:,}",
            )
        onsets_s = self._onsets(0, header.n_records)
        if np.isnan(onsets_s).any():
            record = np.isnan(onsets_s).argmax() + 1
            raise DamagedRecord("uneven times", f"{self.path} may have gaps, and data record {record} states no time")

        # How much later each record starts than it would without gaps.
        delay_s = onsets_s - onsets_s[0] - np.arange(header.n_records) * header.record_s
        early_s = np.maximum.accumulate(delay_s) - delay_s
        if early_s.max() > header.record_s / 2:
            record = int((early_s > header.record_s / 2).argmax())
            raise DamagedRecord(
                "uneven times",
                f"data record {record + 1} of {self.path} starts at {onsets_s[record]:g} s, before the last one ends",
            )
        # No gap makes a record early, so that shows how much the device's clock jitters.
        breaks = np.flatnonzero(np.diff(delay_s) > max(2 * early_s.max(), _ROUNDING_S)) + 1
        lost_s = np.maximum(np.diff(delay_s[breaks], prepend=0), 0)
        drift_s = abs(delay_s[-1] - lost_s.sum())
        if drift_s > max(0.1, 2 * early_s.max()):
            self.notes = (*self.notes, f"By its end, its own clock and its rate differ by {drift_s:.3g} s.")
        return breaks, lost_s

    def _onsets(self, first: int, count: int) -> np.ndarray:
        """The start of some data records in seconds. NaN for one that states none."""
        header = self._header
        onsets_s = np.full(count, np.nan)
        clock = next((channel for channel in header.channels if channel.is_annotations), None)
        if clock is None:
            return onsets_s
        columns = slice(clock.first_byte, clock.first_byte + min(clock.samples * header.sample_bytes, _ONSET_BYTES))
        most_records = max(_MAPPED_BYTES // header.record_bytes, 1)
        for done in range(0, count, most_records):
            texts = np.array(self._records(first + done, min(most_records, count - done))[:, columns])
            for record, text in enumerate(texts, done):
                if found := _ONSET.match(text.tobytes()):
                    onsets_s[record] = float(found[1].replace(b",", b"."))
        return onsets_s


def _integers(stored: np.ndarray, width: int) -> np.ndarray:
    """Little-endian signed integers of `width` bytes."""
    flat = np.ascontiguousarray(stored).reshape(-1)
    if width == 2:
        return flat.view("<i2")
    # The bytes go to the top of a 32-bit word, so that shifting back carries the sign.
    words = np.zeros((len(flat) // 3, 4), np.uint8)
    words[:, 1:] = flat.reshape(-1, 3)
    return words.view("<i4").ravel() >> 8
