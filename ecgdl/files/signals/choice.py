"""Choosing the channels of a file that are its ECG."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.files.signals import evidence
from ecgdl.files.signals.base import Channel, SignalFile
from ecgdl.files.signals.channel_names import ECG, kind_of, lead_key
from ecgdl.files.units import is_other_quantity

NOT_AN_ECG = "not an ECG"

_STAND_INS = {"ii": "mlii", "mlii": "ii", "ecg": "ecg1"}
_LEAST_LEAD_SET = 3
_MOST_LISTED = 24


@dataclass(frozen=True)
class Choice:
    """Some of a file's channels, all at one rate.

    Attributes:
        indices: Their positions in the file's `channels`.
        why: The reason for them, as a phrase.
        notes: Sentences on what is doubtful about the choice.
    """

    indices: tuple[int, ...]
    why: str
    notes: tuple[str, ...] = ()


def voltages(file: SignalFile) -> Choice:
    """Every channel but those in other units than volts, or else all."""
    everything = range(len(file.channels))
    indices = [i for i in everything if file.channels[i].mv_per_unit or not file.channels[i].unit]
    return Choice(_at_top_rate(file, indices or everything), "the file's voltages")


def named(file: SignalFile, lead: str | Sequence[str]) -> Choice | None:
    """The channels that a user names, in that order. None unless the file has them all."""
    names = [channel.name for channel in file.channels]
    wanted = [str(name) for name in lead] if isinstance(lead, list | tuple) else [str(lead)]
    if len(wanted) == 1 and wanted[0] not in names:
        wanted = wanted[0].split(",")
    keys = [lead_key(name) for name in names]
    indices = []
    for name in wanted:
        key = lead_key(name) if lead_key(name) in keys else _STAND_INS.get(lead_key(name), "")
        if key not in keys:
            return None
        indices.append(names.index(name) if name in names else keys.index(key))
    if not indices:
        return None
    if len({file.channels[index].fs for index in indices}) > 1:
        rates = some(f"{names[index]} at {file.channels[index].fs:g} Hz" for index in indices)
        raise InputError(f"{file.path} has {rates}. Name leads that share one rate.")
    return Choice(tuple(dict.fromkeys(indices)), "asked for by name")


def ecg_channels(file: SignalFile, fs: float | None) -> Choice:
    """The channels that are an ECG, the surest first.

    A channel that is named as an ECG is taken unless a machine made its samples, so that a noisy ECG is still one.
    A channel whose name tells nothing must show heartbeats. One named as anything else is never taken.

    Args:
        file: The recording.
        fs: The rate of channels that state none.

    Raises:
        DamagedRecord: No channel is an ECG. The message lists them, each with what it seems to be.
    """
    verdicts: dict[int, str] = {}
    by_name: list[int] = []
    unknown: list[int] = []
    for index, channel in enumerate(file.channels):
        kind = kind_of(channel) if file.names_channels else None
        if kind not in (ECG, None):
            verdicts[index] = f"named as {kind}"
        elif is_other_quantity(channel.unit):
            verdicts[index] = f"in {channel.unit}"
        else:
            (by_name if kind == ECG else unknown).append(index)

    verdicts |= machine_made(file, by_name, fs)
    sound = [index for index in by_name if index not in verdicts]
    if sound and len(by_name) >= _LEAST_LEAD_SET:
        sound = by_name  # A set of leads stays whole, even if one has come off.
    elif not sound:
        sound = [index for index in by_name if verdicts[index] == evidence.FLAT]
    else:
        sound += [index for index in by_name if verdicts.get(index) == evidence.FLAT]
        sound.sort()
    for index in unknown:
        verdicts[index] = evidence.examine(file, index, _rate(file.channels[index], fs)).verdict
    clear, faint, short, flat = (
        [index for index in unknown if verdicts[index] == verdict]
        for verdict in (evidence.CLEAR, evidence.FAINT, evidence.TOO_SHORT, evidence.FLAT)
    )
    # Among the many channels of an EEG, one may show faint beats by chance.
    if 3 * len(faint) < sum(verdicts[index] == evidence.NO_BEATS for index in unknown):
        faint = []

    is_alive = any(verdicts.get(index) != evidence.FLAT for index in sound)
    if is_alive or (sound and not clear):
        leads = _at_top_rate(file, sound)
        others = [index for index in clear if file.channels[index].fs == file.channels[leads[0]].fs]
        return Choice((*leads, *others), file.leads_source or "named as an ECG")
    if not file.names_channels and (clear or faint):
        return Choice(tuple(unknown), file.leads_source)
    if clear:
        return Choice(_at_top_rate(file, clear), evidence.CLEAR)
    if faint:
        name = file.channels[_at_top_rate(file, faint)[0]].name
        note = f"Channel {name} is not named as an ECG, and its heartbeats are faint. Check that it is one."
        return Choice(_at_top_rate(file, faint), evidence.FAINT, (note,))
    if short:
        return Choice(_at_top_rate(file, short), evidence.TOO_SHORT)
    if len(flat) == len(file.channels):
        return Choice(_at_top_rate(file, flat), evidence.FLAT)  # Its reader says so, and labels nothing.
    raise DamagedRecord(
        NOT_AN_ECG,
        f"no channel of {file.path} looks like an ECG. Its channels are {listing(file, verdicts)}. "
        "Check the rate. To take a channel all the same, name it: --lead on the command line, or lead in a config.",
    )


def listing(file: SignalFile, verdicts: Mapping[int, str]) -> str:
    """The names of a file's channels for a message, each with its verdict if it has one."""
    entries = [
        f"{channel.name} ({verdicts[index]})" if index in verdicts else channel.name
        for index, channel in enumerate(file.channels)
    ]
    return some(entries, _MOST_LISTED)


def machine_made(file: SignalFile, indices: Sequence[int], fs: float | None) -> dict[int, str]:
    """The verdict on each of these channels that is flat, a counter or a square wave."""
    verdicts = {}
    for rate in {file.channels[index].fs for index in indices}:
        group = [index for index in indices if file.channels[index].fs == rate]
        parts = list(evidence.stretches(file, group, _rate(file.channels[group[0]], fs)))
        for column, index in enumerate(group):
            verdict = evidence.machine_made([part[:, column] for part in parts])
            if verdict in evidence.MADE_BY_A_MACHINE:
                # A closer look at a long recording may find the part with the electrodes on.
                verdict = evidence.examine(file, index, _rate(file.channels[index], fs)).verdict
            if verdict in (*evidence.MADE_BY_A_MACHINE, evidence.FLAT):
                verdicts[index] = verdict
    return verdicts


def _rate(channel: Channel, fs: float | None) -> float:
    return channel.fs or fs or 0.0


def _at_top_rate(file: SignalFile, indices: Sequence[int]) -> tuple[int, ...]:
    top = max(file.channels[index].fs for index in indices)
    return tuple(index for index in indices if not file.channels[index].fs < top)
