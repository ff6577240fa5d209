"""Choosing the channels of a file that are its ECG."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ecgdl.files.signals.base import SignalFile
from ecgdl.files.units import TWELVE_LEADS

_ECG = re.compile(r".*E[CK]G.*|(lead\W*)?(ML)?(I{1,3}|aV[RLF]|V[1-6])", re.IGNORECASE)
_STANDARD = (*(name.lower() for name in TWELVE_LEADS), "mlii")
_STAND_INS = {"ii": "mlii", "mlii": "ii", "ecg": "ecg1"}


@dataclass(frozen=True)
class Choice:
    """Positions in a file's `channels`, all at one rate, and the reason for them."""

    indices: tuple[int, ...]
    why: str


def voltages(file: SignalFile) -> Choice:
    """Every channel but those in other units than volts, or else all."""
    everything = range(len(file.channels))
    indices = [i for i in everything if file.channels[i].mv_per_unit or not file.channels[i].unit]
    return Choice(_at_one_rate(file, indices or everything), "the file's voltages")


def named(file: SignalFile, lead: str | Sequence[str]) -> Choice | None:
    """The channels that a user names, in that order. None unless the file has them all."""
    names = [channel.name for channel in file.channels]
    wanted = [str(name) for name in lead] if isinstance(lead, list | tuple) else [str(lead)]
    if len(wanted) == 1 and wanted[0] not in names:
        wanted = wanted[0].split(",")
    keys = [_key(name) for name in names]
    found = [key if key in keys else _STAND_INS.get(key) for key in map(_key, wanted)]
    if not found or any(key not in keys for key in found):
        return None
    indices = dict.fromkeys(keys.index(str(key)) for key in found)
    return Choice(_at_one_rate(file, list(indices)), "asked for by name")


def ecg_channels(file: SignalFile) -> Choice:
    """The channels that are named as an ECG, or else the voltages."""
    indices = [i for i, channel in enumerate(file.channels) if _ECG.fullmatch(channel.name)]
    return Choice(_at_one_rate(file, indices), "named as an ECG") if indices else voltages(file)


def _at_one_rate(file: SignalFile, indices: Sequence[int]) -> tuple[int, ...]:
    return tuple(i for i in indices if file.channels[i].fs == file.channels[indices[0]].fs)


def _key(name: str) -> str:
    key = re.sub(r"[\s_-]+", "", name).casefold()
    bare = re.sub(r"^(ecg|ekg)?(lead)?", "", key)
    return bare if bare in _STANDARD else key
