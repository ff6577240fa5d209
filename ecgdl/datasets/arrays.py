"""Checking the recordings that `Dataset.from_arrays` is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgdl._support import limits
from ecgdl.datasets.values import Annotation, Signal
from ecgdl.errors import InputError, some
from ecgdl.files.units import check_looks_like_mv, check_units, name_leads


@dataclass(frozen=True)
class Held:
    """One recording in memory."""

    signal: Signal
    annotation: Annotation
    patient: str | None


def recordings_from(
    signals: Any, labels: Any, fs: Any, patients: Any, leads: Sequence[str], units: str | None
) -> dict[str, Held]:
    """Check and line up the arguments of `Dataset.from_arrays`."""
    scale = check_units(units)
    width = len(str(max(len(signals) - 1, 0)))
    keys = list(signals) if isinstance(signals, Mapping) else list(range(len(signals)))
    names = [str(key) if isinstance(signals, Mapping) else f"{key:0{width}}" for key in keys]
    if not names:
        raise InputError("signals is empty. Give at least one recording.")
    if isinstance(signals, Mapping):
        labels, patients, fs = (_by_name(values, keys) for values in (labels, patients, fs))
    rates = _each("fs", [fs] * len(keys) if np.isscalar(fs) or fs is None else fs, keys)
    people = _each("patients", [None] * len(keys) if patients is None else patients, keys)
    labels = _each("labels", labels, keys)
    if all(np.ndim(row) == 1 and len(row) > 1 and set(row) <= {0, 1} for row in labels):
        raise InputError("labels looks one-hot encoded. Give each recording its label, or a list of its labels.")

    recordings = {}
    for name, values, label, rate, patient in zip(
        names, _each("signals", signals, keys), labels, rates, people, strict=True
    ):
        if patients is not None and _text(patient) is None:
            raise InputError(f"patients has no value for recording {name}. Give each recording its patient.")
        signal = _signal(name, values, rate, [leads] if isinstance(leads, str) else list(leads), scale)
        recordings[name] = Held(signal, _annotation(label), _text(patient))
    if scale is None:
        # The recordings share their units, so the middle one speaks for all; one of them may be faint.
        arrays = [held.signal.signal_mv for held in recordings.values()]
        arrays = sorted(arrays[:: len(arrays) // 50 + 1], key=lambda array: np.nan_to_num(array).std())
        check_looks_like_mv(arrays[len(arrays) // 2], "signals")
    return recordings


def _by_name(values: Any, keys: Sequence[Any]) -> Any:
    """A pandas Series that is indexed by the recordings' names is matched by them, not by its order."""
    is_series = hasattr(values, "to_dict") and getattr(values, "ndim", 0) == 1
    return values.to_dict() if is_series and set(keys) & set(values.index) else values


def _each(argument: str, values: Any, keys: Sequence[Any]) -> list[Any]:
    """One value for each recording, from a sequence or from a mapping with the keys of `signals`."""
    if isinstance(values, Mapping):
        if missing := [key for key in keys if key not in values]:
            raise InputError(f"{argument} has nothing for {some(missing)}. Give it the keys of signals.")
        return [values[key] for key in keys]
    # A DataFrame would otherwise give its columns' names.
    values = values.to_numpy() if hasattr(values, "to_numpy") else values
    count = 1 if np.isscalar(values) else len(values)
    if np.isscalar(values) or count != len(keys):
        raise InputError(f"{argument} needs a list with a value for each of {len(keys)} signals, and has {count}.")
    return list(values)


def _signal(name: str, values: Any, fs: Any, leads: list[str], scale: float | None) -> Signal:
    try:
        array, rate = np.asarray(values, np.float32), float(fs)
    except (TypeError, ValueError) as error:
        raise InputError(f"The signal and fs of recording {name} must be numbers: {error}") from None
    if not 0 < rate <= limits.MAX_FS:
        raise InputError(f"fs is {fs} for recording {name}. Give the rate in Hz, up to {limits.MAX_FS:g}.")
    if array.ndim not in (1, 2) or not array.size or (array.ndim == 2 and array.shape[1] > array.shape[0]):
        raise InputError(
            f"Recording {name} is shaped {array.shape}. Give each as (samples,) or (samples, leads), "
            "and a single recording in a list."
        )
    array = array.reshape(len(array), -1)
    if leads and len(leads) != array.shape[1]:
        raise InputError(f"leads names {len(leads)} leads, and recording {name} has {array.shape[1]}.")
    return Signal(array if scale in (None, 1) else array * scale, rate, name_leads(leads or [""] * array.shape[1]))


def _annotation(label: Any) -> Annotation:
    if isinstance(label, Annotation):
        return label
    many = sorted(label) if isinstance(label, set | frozenset) else label if np.ndim(label) else [label]
    return Annotation(labels=[text for text in map(_text, many) if text is not None])


def _text(value: Any) -> str | None:
    """A label or patient as text: 3.0 is "3", and a missing value is None."""
    if isinstance(value, float | np.floating):
        return None if np.isnan(value) else str(int(value)) if float(value).is_integer() else str(value)
    return None if value is None or str(value).strip() in ("", "<NA>") else str(value).strip()
