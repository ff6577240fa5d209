"""HDF5 files that hold an array of exams, or one recording."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError, some, unknown
from ecgdl.files import hdf5
from ecgdl.files.escaping import file_name
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.tables import column_key, names_patients
from ecgdl.files.units import TWELVE_LEADS, name_leads

ID_NAMES = ("examid", "examids", "ecgid", "ecgids", "recordid", "record", "records", "id", "ids")

_SIGNAL_NAMES = ("tracings", "ecg", "ecgs", "ekg", "signal", "signals", "waveform", "waveforms", "data", "x")
_RATE_NAMES = ("fs", "samplingrate", "samplerate", "samplingfrequency", "samplefrequency", "sfreq", "srate")
_LEAD_NAMES = ("leads", "leadnames", "channels", "channelnames", "signame")
_LABEL_NAMES = ("label", "labels", "y", "class", "classes", "target", "targets", "diagnosis")
_MOST_LEADS = 16  # an axis that is longer counts exams or samples
_FEWEST_SAMPLES = 32
_BLOCK_BYTES = 256_000_000


class Exams:
    """What an HDF5 file holds. Opening it reads no samples.

    Args:
        path: The file.
        array: The name of the array of samples, if the file has several.
        leads: A name for each lead, in place of the file's.

    Attributes:
        ids: The name of each exam: its id in the file, or else its position from 0.
        has_ids: Whether the file names its exams.
        is_collection: False for a file with just one recording, and no axis for exams.
        labels: Those of each exam, if the file has them.
        channels: Those that all exams share.
    """

    def __init__(self, path: Path, array: str | None = None, leads: Sequence[str] | None = None) -> None:
        self.path = path
        self._block: tuple[int, np.ndarray] | None = None
        self._lists: list[str] = []
        self._exams_in_chunk = 1
        self._describe(array, leads)

    def _describe(self, array: str | None, leads: Sequence[str] | None) -> None:
        path = self.path
        with hdf5.opened(path) as file:
            arrays, refused = hdf5.arrays_in(file, path)
            arrays = {name: each for name, each in arrays.items() if hdf5.is_plain(each.dtype)}
            self._name = _signal_array(path, arrays, refused, array)
            signal = arrays.pop(self._name)
            # In a file with groups such as train and test, the labels of one group are not those of another.
            folder = self._name.rpartition("/")[0]
            beside = {_key(name): each for name, each in arrays.items() if name.rpartition("/")[0] in ("", folder)}
            self._find_axes(signal.shape, _count_listed(beside))
            self._lists = [each.name for each in beside.values() if self._has_one_for_each(each)]
            self._exams_in_chunk = signal.chunks[self._exam_axis] if signal.chunks and self.is_collection else 1
            self._describe_exams(beside)
            self._describe_channels(_facts(file, signal, beside), signal.shape, leads)

    def __len__(self) -> int:
        return len(self.ids)

    def exam(self, index: int) -> "ExamSignal":
        """One exam, by its position."""
        return ExamSignal(self.path, self, index)

    def only(self) -> "ExamSignal":
        """The one exam of a file that must hold no other."""
        if len(self) > 1:
            raise InputError(
                f"{self.path} holds {len(self):,} exams, not one recording. "
                "Read it with the dataset hdf5, or give predict one of them as exam."
            )
        return self.exam(0)

    def lists(self, is_wanted: Callable[[str], bool]) -> dict[str, list[str]]:
        """The arrays that hold a value for each exam, such as its patient, by name and as text."""
        places = {place.rpartition("/")[2]: place for place in self._lists}
        if not places:
            return {}
        with hdf5.opened(self.path) as file:
            return {name: hdf5.texts(file[place][()]) for name, place in places.items() if is_wanted(name)}

    def position(self, name: str | int) -> int:
        """That of the exam with this id, or with this position where the file gives no ids."""
        text = str(name)
        if not self.has_ids and text.isdecimal() and len(text) < 10 and int(text) < len(self):
            return int(text)
        if text not in self.ids:
            raise InputError(f"{self.path}: {unknown('exam', text, self.ids[:1000])}")
        if self.ids.count(text) > 1:
            raise InputError(f"{self.path} has several exams with the id {text}. Give each an id of its own.")
        return self.ids.index(text)

    def read(self, index: int, start: int, stop: int) -> np.ndarray:
        """Samples of one exam, shaped (stop - start, leads). The caller must not change them."""
        exam_bytes = 4 * self.channels[0].n_samples * len(self.channels)
        if exam_bytes > _BLOCK_BYTES // 100:
            return self._read(index, index + 1, start, stop)[0]
        # A chunk is unpacked whole, so the exams that share one are read together, and kept.
        size = min(max(self._exams_in_chunk, 1_000_000 // exam_bytes), _BLOCK_BYTES // exam_bytes)
        first = index - index % size
        if self._block is None or self._block[0] != first:
            self._block = first, self._read(first, min(first + size, len(self)), 0, self.channels[0].n_samples)
        return self._block[1][index - first, start:stop]

    def forget(self) -> None:
        """Let go of the samples that were kept from the last reading."""
        self._block = None

    def _read(self, first: int, last: int, start: int, stop: int) -> np.ndarray:
        """Float32 shaped (exams, samples, leads)."""
        cuts = {self._exam_axis: slice(first, last), self._time_axis: slice(start, stop)}
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._cut(cuts)
        leading = [self._exam_axis, self._time_axis] if self.is_collection else [self._time_axis]
        return np.moveaxis(values, leading, range(len(leading))).reshape(last - first, stop - start, -1)

    def _cut(self, cuts: dict[int, slice]) -> np.ndarray:
        """Float32, with a slice of each of these axes."""
        with hdf5.opened(self.path) as file:
            signal = file[self._name]
            return signal[tuple(cuts.get(axis, slice(None)) for axis in range(signal.ndim))].astype(np.float32)

    def _find_axes(self, shape: tuple[int, ...], count: int | None) -> None:
        exam_axis = _exam_axis(shape, count)
        if exam_axis is None:
            raise InputError(
                f"In {self.path}, '{self._name}' is shaped {shape}, and it is not clear which axis counts the exams. "
                "Add an array exam_id with an id for each, or save it as exams x samples x leads."
            )
        self._exam_axis = exam_axis
        self.is_collection = self._exam_axis >= 0
        others = [axis for axis in range(len(shape)) if axis != self._exam_axis]
        self._time_axis = max(others, key=shape.__getitem__)
        self._count = shape[self._exam_axis] if self.is_collection else 1
        self._samples = shape[self._time_axis]
        self._leads = math.prod(shape[axis] for axis in others if axis != self._time_axis)

        if not math.prod(shape) or self._samples < _FEWEST_SAMPLES or self._leads > 4 * _MOST_LEADS:
            raise DamagedRecord(
                "unreadable signal",
                f"in {self.path}, '{self._name}' is shaped {shape}. Save it as exams x samples x leads",
            )
        values = self._samples * self._leads
        if self._count > limits.EXAMS or values > limits.RECORD_VALUES:
            raise DamagedRecord(
                "too large",
                f"{self.path} claims {self._count:,} exams of {values:,} values; "
                f"the limits are {limits.EXAMS:,} exams and {limits.RECORD_VALUES:,} values in each",
            )

    def _describe_exams(self, beside: Mapping[str, Any]) -> None:
        ids = self._for_each_exam(beside, ID_NAMES)
        self.has_ids = ids is not None
        self.ids = ids or [f"{index:0{len(str(self._count - 1))}}" for index in range(self._count)]
        self.labels: list[str] | None = self._for_each_exam(beside, _LABEL_NAMES)
        marks = _first_of(beside, _LABEL_NAMES)
        if self.labels is None and marks is not None and marks.ndim == 2 and marks.dtype.kind in "biuf":
            is_table = len(marks) == self._count and marks.size <= 100 * limits.EXAMS
            if is_table and np.isin(table := marks[()], (0, 1)).all():
                self.labels = ["|".join(map(str, np.flatnonzero(row))) or "none" for row in table]

    def _for_each_exam(self, beside: Mapping[str, Any], names: Sequence[str]) -> list[str] | None:
        array = _first_of(beside, names)
        return hdf5.texts(array[()]) if array is not None and self._has_one_for_each(array) else None

    def _has_one_for_each(self, array: Any) -> bool:
        return array.size == self._count and max(array.shape, default=1) == self._count

    def _describe_channels(
        self, facts: Mapping[str, list[str]], shape: tuple[int, ...], leads: Sequence[str] | None
    ) -> None:
        if leads is not None and len(leads) != self._leads:
            raise InputError(f"leads names {len(leads)} leads, and the exams of {self.path} have {self._leads}.")
        stated = _first_of(facts, _LEAD_NAMES) or []
        stated = stated[0].replace(",", " ").split() if len(stated) == 1 < self._leads else stated
        names = list(leads or (stated if len(stated) == self._leads else []))
        self.names_channels = bool(names) or self._leads != 12
        names = names or (list(TWELVE_LEADS) if self._leads == 12 else [""] * self._leads)

        fs = _rate(self.path, _first_of(facts, _RATE_NAMES))
        # The CODE exams state no rate, and files are given their layout to suit the network that was trained on them.
        self.fs_is_guess = not fs and _key(self._name) == "tracings" and shape[1:] == (4096, 12)
        units = set(_first_of(facts, ("units", "unit")) or [""])
        if len(units) > 1:
            raise InputError(f"{self.path} states several units ({some(sorted(units))}). Save all leads in one.")
        fs, unit = 400.0 if self.fs_is_guess else fs, units.pop()
        self.channels = tuple(Channel(name, fs, self._samples, unit) for name in name_leads(names))


class ExamSignal(SignalFile):
    """One exam of a file. With only a path, that is an HDF5 file which holds no other."""

    suffixes = hdf5.SUFFIXES
    units_source = "the file's attributes"
    is_bare = True

    def __init__(self, path: Path, exams: Exams | None = None, index: int = 0) -> None:
        if exams is None:
            exams = Exams(path)
            exams.only()
        self.path, self.channels = path, exams.channels
        self.names_channels, self.fs_is_guess = exams.names_channels, exams.fs_is_guess
        self.fs_source = "the layout of the CODE exams" if exams.fs_is_guess else "the file's attributes"
        self._exams, self._index, self.is_exam = exams, index, exams.is_collection

    @property
    def is_alone(self) -> bool:
        """Whether its file holds no other exam."""
        return len(self._exams) == 1

    @property
    def name(self) -> str:
        """That of the file, and the exam's id if the file has several."""
        if len(self._exams) == 1:
            return self.path.stem
        return f"{self.path.stem}-{file_name(self._exams.ids[self._index])}"

    def read_channels(self, indices: Sequence[int], start: int, stop: int) -> np.ndarray:
        return self._exams.read(self._index, start, stop)[:, list(indices)]


def _signal_array(path: Path, arrays: Mapping[str, Any], refused: Mapping[str, str], wanted: str | None) -> str:
    """The name of the array of samples."""
    numbers = {name: array for name, array in arrays.items() if array.dtype.kind in "iuf" and 1 <= array.ndim <= 3}
    if wanted is not None:
        named = [wanted.strip("/")]
    else:
        named = [name for name in (*numbers, *refused) if _key(name) in _SIGNAL_NAMES]
    for name in named:
        if name in refused:
            raise DamagedRecord("unreadable signal", f"in {path}, '{name}' is {refused[name]}")
        if name not in numbers:
            raise InputError(f"{path}: {unknown('array of samples', name, numbers)}")

    others = (*ID_NAMES, *filter(names_patients, map(_key, numbers)), *_LABEL_NAMES)
    large = [name for name, array in numbers.items() if array.size >= _FEWEST_SAMPLES and _key(name) not in others]
    likely = named or [name for name in large if numbers[name].ndim == 3] or large
    if not likely:
        reasons = "".join(f"; '{name}' is {why}" for name, why in list(refused.items())[:3])
        raise DamagedRecord("no signal", f"{path} holds no array of samples{reasons}")
    if len(likely) > 1:
        raise InputError(
            f"{path} holds several arrays: {some(likely)}. Keep all exams in one, or name one as the dataset's array."
        )
    return likely[0]


def _count_listed(beside: Mapping[str, Any]) -> int | None:
    """The length of a list of ids, patients or labels."""
    listed = _first_of(beside, (*ID_NAMES, *filter(names_patients, beside), *_LABEL_NAMES))
    if listed is None or not listed.shape:
        return None
    is_row_or_column = 1 in listed.shape
    return max(listed.shape[0], listed.size) if is_row_or_column else listed.shape[0]


def _exam_axis(shape: tuple[int, ...], count: int | None) -> int | None:
    """The axis that counts exams; -1 for one recording, and None if it cannot be told.

    Args:
        count: The length of a list of ids or labels beside the array.
    """
    if len(shape) == 3:
        if count in shape:
            return shape.index(count)
        if shape[0] <= _MOST_LEADS < min(shape[1:]):
            # The leads may come first, since MATLAB writes its axes in reverse.
            return 2 if shape[1] > shape[2] > 4 * _MOST_LEADS else None
        return 0 if max(shape[1:]) >= _FEWEST_SAMPLES else None
    if len(shape) == 2 and shape[1] > _MOST_LEADS and (shape[0] > _MOST_LEADS or shape[0] == count):
        return 1 if count == shape[1] < shape[0] else 0
    return -1


def _facts(file: Any, signal: Any, beside: Mapping[str, Any]) -> dict[str, list[str]]:
    """The rate, units and leads, from arrays and attributes. Those nearest the samples count."""
    wanted = (*_RATE_NAMES, *_LEAD_NAMES, "units", "unit")
    facts = {}
    for key, array in beside.items():
        if key in wanted and array.size <= limits.EXAMS:
            facts[key] = hdf5.texts(array[()])
    for holder in (file, signal.parent, signal):
        for name in holder.attrs:
            if column_key(name) in wanted and hdf5.is_plain(holder.attrs.get_id(name).dtype):
                facts[column_key(name)] = hdf5.texts(holder.attrs[name])
    return facts


def _rate(path: Path, stated: Sequence[str] | None) -> float:
    """The rate in Hz that a file states, once or for each exam; or 0."""
    if not stated:
        return 0.0
    try:
        (fs,) = {float(text.lower().removesuffix("hz")) for text in stated}
    except ValueError:
        fs = math.nan
    if not 0 < fs <= limits.MAX_FS:
        rates = some(dict.fromkeys(text[:20] for text in stated))
        raise DamagedRecord("malformed header", f"{path} states the rate {rates}. Its exams need one rate, in Hz")
    return fs


def _first_of(by_name: Mapping[str, Any], names: Sequence[str]) -> Any:
    return next((by_name[name] for name in names if name in by_name), None)


def _key(name: str) -> str:
    return column_key(name.rpartition("/")[2])
