"""Recorded noise as a change to training segments: `augment: {recorded_noise: ...}`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecgdl._support import checks
from ecgdl.datasets.loading.signal_powers import lead_powers
from ecgdl.datasets.nstdb import KINDS, SNR_LIMITS_DB, NoiseHalf, checked_kinds
from ecgdl.errors import InputError, unknown
from ecgdl.models.inputs import Inputs
from ecgdl.processing.noise import noise_power, played
from ecgdl.processing.resample import resample

KEY = "recorded_noise"
_DEFAULTS: dict[str, Any] = {"noise": list(KINDS), "snr_db": [0, 24], "share": 0.5}


def checked_settings(given: object) -> dict[str, Any] | None:
    """All its settings in one spelling, or None if it is off. True stands for the defaults, and so does a bare kind."""
    if given is None or given is False:
        return None
    if given is True or isinstance(given, str | list | tuple):
        given = {} if given is True else {"noise": given}
    if not isinstance(given, Mapping):
        raise InputError(f"{KEY} is true, or settings such as {{noise: em, snr_db: [0, 24]}}. Received {given!r}.")
    settings = _DEFAULTS | {str(name).strip().lower().replace("-", "_"): value for name, value in given.items()}
    for name in settings:
        if name not in _DEFAULTS:
            raise InputError(unknown(f"setting of {KEY}", name, _DEFAULTS))

    ends = settings["snr_db"] if isinstance(settings["snr_db"], list | tuple) else [settings["snr_db"]]
    if len(ends) not in (1, 2):
        raise InputError(f"{KEY}: snr_db is one level, or the two ends of a range such as [0, 24]. Received {ends}.")
    for end in ends:
        checks.number(f"{KEY}: snr_db", end, *SNR_LIMITS_DB)
    checks.number(f"{KEY}: share", settings["share"], 0, 1)
    kinds = checked_kinds(KEY, settings["noise"])
    checked = {"noise": kinds, "snr_db": [min(ends), max(ends)], "share": settings["share"]}
    return checked if checked["share"] else None


def settings_in(augment: object) -> Mapping[str, Any] | None:
    """Those in a recipe's `augment`, if it has any."""
    return augment.get(KEY) if isinstance(augment, Mapping) else None


def without_defaults(augment: Any) -> Any:
    """A recipe's `augment` as a variant's name shows it, which has no room for every setting."""
    settings = settings_in(augment)
    if not isinstance(settings, Mapping):
        return augment
    changed = {name: value for name, value in settings.items() if value != _DEFAULTS[name]}
    return {**augment, KEY: changed or "default"}


@dataclass(frozen=True, eq=False)
class RecordedNoise:
    """What a fit needs to add recorded noise. It travels with the fold's job, so a worker needs no data root.

    Attributes:
        channels: For each kind, its (channels, samples) noise at the rate of the segments, with a power of 1.
        powers: The signal power of each lead in the segments' store in mV squared, shaped (records, leads).
    """

    channels: Mapping[str, np.ndarray]
    powers: np.ndarray

    @classmethod
    def of(cls, halves: Sequence[NoiseHalf], fs: float, powers: np.ndarray) -> "RecordedNoise":
        channels = {}
        for half in halves:
            at_rate = resample(half.samples, half.fs, fs).T
            channels[half.kind] = np.stack([channel / noise_power(channel, fs) ** 0.5 for channel in at_rate])
        return cls(channels, powers)

    def for_simulated(self, inputs: Inputs) -> "RecordedNoise":
        """The same noise for synthetic records, which have a store of their own. They are measured at all beats."""
        assert inputs.beats, "only networks with context simulate"
        store, position, first = inputs.store, inputs.beats.arrays["position"], inputs.beats.arrays["first"]
        powers = []
        for record, offset in enumerate(store.offsets):
            peaks = position[first[record] : first[record + 1]] - offset
            powers.append(lead_powers(store.signal(record), store.fs, peaks))
        return replace(self, powers=np.array(powers))

    def add(
        self,
        signal: np.ndarray,
        record: np.ndarray,
        length: np.ndarray,
        settings: Mapping[str, Any],
        random: np.random.Generator,
    ) -> None:
        """Add noise in place to some of the (segments, samples, leads) mV. Padding stays zero.

        Args:
            record: Each segment's index into `powers`.
            length: How many of its samples are signal.
        """
        count, samples, leads = signal.shape
        is_noisy = random.random(count) < settings["share"]
        kind_of = random.integers(len(settings["noise"]), size=count)
        lowest_db, highest_db = settings["snr_db"]
        snr_db = random.uniform(lowest_db, highest_db, count)
        gain = np.sqrt(self.powers[record] / 10 ** (snr_db[:, None] / 10)).astype(np.float32)
        for index, kind in enumerate(settings["noise"]):
            rows = np.flatnonzero(is_noisy & (kind_of == index))
            is_signal = np.arange(samples) < length[rows, None]
            channels = self.channels[kind]
            for lead in range(leads):
                channel_of = random.integers(len(channels), size=len(rows))
                start = random.integers(channels.shape[1], size=len(rows))
                stretches = np.empty((len(rows), samples), np.float32)
                for number, channel in enumerate(channels):
                    stretches[channel_of == number] = played(channel, start[channel_of == number], samples)
                signal[rows, :, lead] += stretches * gain[rows, lead, None] * is_signal
