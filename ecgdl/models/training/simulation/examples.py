"""Labelled synthetic beats, made from training examples and from nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl.context.series import MEASURED
from ecgdl.context.table import BeatTable, median_beat, table_arrays
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.models.inputs import Examples, Inputs
from ecgdl.models.training.simulation.rhythms import VENTRICULAR, draw_rhythm
from ecgdl.models.training.simulation.signals import AFTER_S, BEFORE_S, replay, reshaped

CLASSES = ("N", "SVEB", "VEB")
_CLASS_OF_ORIGIN = np.array([0, 0, 1, 2])
_BEATS = 160
_SPAN_S = 600  # of the beats of one synthetic record, where its host allows


@dataclass(frozen=True, eq=False)
class _Donor:
    """What one training record offers: the times of its plain sinus beats, the intervals around each, and its VEBs."""

    record: int
    sinus_s: np.ndarray
    around_s: np.ndarray
    ventricular_s: np.ndarray


def simulated_examples(
    train: Examples, classes: Sequence[str], records: int, random: np.random.Generator
) -> Examples | None:
    """The beats of so many synthetic records. None unless `train` has beats of `CLASSES`, some in sinus rhythm."""
    inputs, table = train.inputs, train.inputs.beats
    if table is None or not table.layout.centred or not set(CLASSES) <= set(classes):
        return None
    columns = np.array([list(classes).index(name) for name in CLASSES])
    donors = _donors(inputs, table, train.targets[:, columns])
    hosts = [donor for donor in donors if len(donor.sinus_s) >= _BEATS]
    guests = [donor for donor in donors if len(donor.ventricular_s) and len(donor.sinus_s)]
    if not hosts or not guests:
        return None
    hosts = [hosts[index] for index in random.permutation(len(hosts))]
    weights = np.sqrt([min(len(guest.ventricular_s), 100) for guest in guests])
    made = [
        _record(inputs.store, hosts[index % len(hosts)], guests[guest], random)
        for index, guest in enumerate(random.choice(len(guests), records, p=weights / weights.sum()))
    ]
    signals, times_s, origins = zip(*made, strict=True)
    lengths = np.array([len(signal) for signal in signals])
    store = SignalStore(np.concatenate(signals), lengths, inputs.fs, inputs.leads, [{}] * records)
    beats = BeatTable(table_arrays(store, table.layout, times_s), table.layout)

    record, start_s = np.repeat(np.arange(records), _BEATS), np.concatenate(times_s) - inputs.samples / inputs.fs / 2
    end_s = start_s + inputs.samples / inputs.fs
    segments = Inputs(
        store, record, *store.locate(record, start_s, end_s, inputs.samples), inputs.samples, inputs.standardise, beats
    )
    targets = columns[_CLASS_OF_ORIGIN[np.concatenate(origins)]][:, None] == np.arange(len(classes))
    inside = np.flatnonzero((start_s >= 0) & (end_s * inputs.fs <= lengths[record]))
    return Examples(segments, targets).select(inside) if len(inside) else None


def _donors(inputs: Inputs, table: BeatTable, targets: np.ndarray) -> list[_Donor]:
    arrays, offsets = table.arrays, inputs.store.offsets
    beat = table.nearest(inputs.record, offsets[inputs.record] + inputs.start + inputs.length / 2)
    normal = np.zeros(len(arrays["position"]) + 1, bool)
    normal[beat[targets[:, 0]]] = True
    column = {
        name: arrays["series"][beat, MEASURED.index(name)] for name in ("p_consistency", "irregularity", "rr_local")
    }
    # What is copied with a beat reaches towards both neighbours, so they must be normal training beats too.
    plain = normal[beat - 1] & normal[beat] & normal[beat + 1]
    plain &= (column["p_consistency"] > 0.3) & (column["irregularity"] < 0.5) & (np.abs(column["rr_local"]) < 0.4)
    time_s = (arrays["position"][beat] + arrays["lag"][beat] - offsets[inputs.record]) / inputs.fs
    around_s = np.diff(arrays["position"].take(beat[:, None] + [-1, 0, 1], mode="clip")) / inputs.fs
    plain &= ((around_s > 0.4) & (around_s < 2)).all(axis=1)
    donors = []
    order = np.lexsort((time_s, inputs.record))
    for rows in np.split(order, np.flatnonzero(np.diff(inputs.record[order])) + 1):
        sinus = rows[plain[rows]]
        donors.append(_Donor(inputs.record[rows[0]], time_s[sinus], around_s[sinus], time_s[rows[targets[rows, 2]]]))
    return donors


def _record(
    store: SignalStore, host: _Donor, guest: _Donor, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    spans_s = host.sinus_s[_BEATS - 1 :] - host.sinus_s[: len(host.sinus_s) - _BEATS + 1]
    first = random.choice(np.flatnonzero(spans_s <= max(_SPAN_S, spans_s.min())))
    around_s = host.around_s[first : first + _BEATS]
    source_s, fs = host.sinus_s[first : first + _BEATS], store.fs
    start = max(int((source_s[0] - 1) * fs), 0)
    source = store.signal(host.record)[start : int((source_s[-1] + 1) * fs)]
    source_s = source_s - start / fs
    if random.random() < 0.3:
        source = reshaped(source, fs, source_s, _usual_beat(store, guest) * _height(source, fs, source_s), random)
    origin, rr_s = draw_rhythm(around_s[:, 0], random)
    ventricular = np.empty(0)
    if (origin == VENTRICULAR).any():
        ventricular = _ventricular(store, guest, random) * _height(source, fs, source_s) * random.lognormal(0, 0.25)
    signal, peak_s = replay(source, fs, source_s, around_s, origin, rr_s, ventricular, random)
    return signal, peak_s, origin


def _ventricular(store: SignalStore, guest: _Donor, random: np.random.Generator) -> np.ndarray:
    """A few VEBs that follow one another, and so mostly share a focus, in units of the guest's own QRS."""
    signal, fs = store.signal(guest.record), store.fs
    chosen_s = guest.ventricular_s[random.integers(len(guest.ventricular_s)) :][:3]
    at = np.rint((chosen_s - BEFORE_S) * fs).astype(int)[:, None] + np.arange(round((BEFORE_S + AFTER_S) * fs))
    return signal.take(at, axis=0, mode="clip") / _height(signal, fs, guest.sinus_s[:: len(guest.sinus_s) // 20 + 1])


def _usual_beat(store: SignalStore, guest: _Donor) -> np.ndarray:
    """The guest's normal beat, cut and scaled like its VEBs."""
    signal, fs, some_s = store.signal(guest.record), store.fs, guest.sinus_s[:: len(guest.sinus_s) // 20 + 1]
    middle = (some_s + (AFTER_S - BEFORE_S) / 2) * fs
    return median_beat(signal, middle, round((BEFORE_S + AFTER_S) * fs)) / _height(signal, fs, some_s)


def _height(signal: np.ndarray, fs: float, peak_s: np.ndarray) -> np.ndarray:
    return np.ptp(median_beat(signal, peak_s * fs, round(0.2 * fs)), axis=0) + 0.05
