"""Choosing the ECG among the channels of a user's files, alike in all files of one layout.

One noisy file cannot show which of its unnamed channels is the ECG, but its fellows can. Judged alone it would be
refused, and a dataset without its hardest records flatters every model.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals import choice, evidence
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.channel_names import ECG, kind_of
from ecgdl.files.signals.leads import Leads
from ecgdl.files.signals.limb_leads import fitted_leads, may_hold_limb_leads
from ecgdl.files.signals.opening import has_likely_heart_rate, open_ecg, prepare
from ecgdl.files.units import is_other_quantity

# A record's file, and the rate that the user gives it.
Opener = Callable[[str], tuple[SignalFile, float | None]]
_Layout = tuple[tuple[str, str, str], ...]

_FILES_ASKED = 15
_NO_BODY = (*evidence.MADE_BY_A_MACHINE, evidence.SMOOTH, evidence.TOO_SLOW)


@dataclass(frozen=True)
class _Survey:
    """What a few files of a dataset show.

    Attributes:
        usual: For each layout, the channels that are the ECG in most of its files.
        shows_beats: Whether some layout has an ECG that only its samples tell.
        sound_guesses: The `fs_source` of each guess at the rate that the heart rate bears out in most files.
    """

    usual: Mapping[_Layout, tuple[int, ...]]
    shows_beats: bool
    sound_guesses: set[str]


class UsualChannels:
    """For each layout among some of a dataset's files, the channels that are the ECG in most of them."""

    def __init__(self, records: Sequence[str], opener: Opener, lead: str | Sequence[str] | None) -> None:
        places = np.unique(np.linspace(0, len(records) - 1, _FILES_ASKED).round().astype(int))
        self._asked = [records[place] for place in places.tolist()] if records else []
        self._opener, self._lead = opener, lead

    def prepare(self, file: SignalFile) -> None:
        """As `opening.prepare`. Where a faulty lead hides the order of a file's columns, it has that of most files."""
        prepare(file, self._lead, self._usual_leads.get(len(file.channels)) if may_hold_limb_leads(file) else None)

    def open(self, file: SignalFile, fs: float | None, units: str | None, gain: float | None) -> Leads:
        """As `open_ecg` with no `lead`."""
        if file.fs_is_guess and fs:
            file.set_rate(fs)
        usual = self._survey.usual.get(_layout(file), ()) if _unnamed(file) else ()
        has_no_choice = len(file.channels) == 1 or not file.names_channels
        if _unnamed(file) and has_no_choice and not self._survey.shows_beats:
            return _without_a_choice(file, fs, units, gain)
        rate = (fs or file.channels[usual[0]].fs) if usual else None
        if not rate:
            return open_ecg(file, fs, units, gain=gain)

        verdict = _verdict(file, usual, rate)
        is_doubted = verdict not in (evidence.CLEAR, evidence.FAINT, evidence.TOO_SHORT)
        if is_doubted:
            own = _own_choice(file, fs)
            if verdict in _NO_BODY or not set(own) <= set(usual):
                return open_ecg(file, fs, units, gain=gain)  # this file is not like the others

        names = [file.channels[index].name for index in usual]
        leads = open_ecg(file, fs, units, gain=gain, lead=names)
        notes = leads.notes
        if file.leads_source:
            why = file.leads_source
        elif kind_of(file.channels[usual[0]]) == ECG:
            why = "named as an ECG"
        else:
            why = "has heartbeats in most files"
        if verdict == evidence.NO_BEATS:
            notes += (f"No heartbeats show in {names[0]} ({why}). It is kept as a noisy ECG.",)
        return replace(leads, origin=replace(leads.origin, leads=why), notes=notes)

    def settle_rate(self, file: SignalFile) -> None:
        """Take a guessed rate as sure if most files bear that guess out, so that one noisy file need not."""
        if file.fs_source in self._survey.sound_guesses:
            file.fs_is_guess = False
            file.fs_source += ", which gives a likely heart rate in most files"

    @cached_property
    def _usual_leads(self) -> dict[int, tuple[str, ...]]:
        """For each number of bare columns, the names that the identities give them in most files that obey them."""
        votes: Counter[tuple[str, ...]] = Counter()
        for record in self._asked:
            with suppress(InputError):
                file, _ = self._opener(record)
                if may_hold_limb_leads(file) and (names := fitted_leads(file)):
                    votes[names] += 1
        return {len(names): names for names, _ in reversed(votes.most_common())}

    @cached_property
    def _survey(self) -> _Survey:
        choices: dict[_Layout, list[tuple[int, ...]]] = defaultdict(list)
        unnamed: dict[_Layout, list[int]] = {}
        guesses: dict[str, list[bool]] = defaultdict(list)
        for record in self._asked:
            with suppress(InputError):  # it is reported when the record itself is read
                file, fs = self._opener(record)
                self.prepare(file)
                if file.fs_is_guess and fs is None:
                    guesses[file.fs_source].append(has_likely_heart_rate(file, file.channels[0].fs))
                elif file.fs_is_guess and fs:
                    file.set_rate(fs)
                if fs or any(channel.fs for channel in file.channels):
                    unnamed[_layout(file)] = _unnamed(file)
                    choices[_layout(file)].append(_own_choice(file, fs))
        usual = {layout: _in_most(chosen) for layout, chosen in choices.items()}
        return _Survey(
            usual=usual,
            shows_beats=any(set(usual[layout]) & set(unnamed[layout]) for layout in usual),
            sound_guesses={source for source, held in guesses.items() if 2 * sum(held) >= len(held)},
        )


def _in_most(choices: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """The channels that were chosen in most files."""
    votes = Counter(index for indices in choices for index in indices)
    in_most = {index for index, count in votes.items() if 2 * count > len(choices)}
    # The fullest choice gives the order, which has the surest channel first.
    fullest = max(choices, key=lambda indices: len(in_most.intersection(indices)))
    return tuple(index for index in fullest if index in in_most)


def _without_a_choice(file: SignalFile, fs: float | None, units: str | None, gain: float | None) -> Leads:
    """A lone channel or twelve bare columns, in a dataset of nothing clearer.

    Its user listed and labelled it, so a lack of beats is only a doubt.
    """
    try:
        return open_ecg(file, fs, units, gain=gain)
    except DamagedRecord as damage:
        everything = range(len(file.channels))
        if damage.reason != choice.NOT_AN_ECG or is_other_quantity(file.channels[0].unit):
            raise
        if _verdict(file, everything, fs or file.channels[0].fs) not in (evidence.NO_BEATS, evidence.SMOOTH):
            raise
    leads = open_ecg(file, fs, units, gain=gain, lead=[channel.name for channel in file.channels])
    note = "No heartbeats show in it, nor in most files like it. It is kept, but check that it is an ECG, and its rate."
    return replace(leads, origin=replace(leads.origin, leads="all that the file holds"), notes=(*leads.notes, note))


def _layout(file: SignalFile) -> _Layout:
    return tuple((channel.name, channel.unit, channel.sensor) for channel in file.channels)


def _unnamed(file: SignalFile) -> list[int]:
    """The channels whose names do not tell what they are."""
    return [index for index, channel in enumerate(file.channels) if not file.names_channels or not kind_of(channel)]


def _own_choice(file: SignalFile, fs: float | None) -> tuple[int, ...]:
    try:
        return choice.ecg_channels(file, fs).indices
    except DamagedRecord as damage:
        if damage.reason != choice.NOT_AN_ECG:
            raise
        return ()


def _verdict(file: SignalFile, usual: Sequence[int], fs: float) -> str:
    """On the usual channels of one file. The first stands for all, unless a machine made another."""
    if len({file.channels[index].fs for index in usual}) > 1:
        return evidence.TOO_SLOW
    parts = list(evidence.stretches(file, usual, fs))
    for column in range(len(usual)):
        if (verdict := evidence.machine_made([part[:, column] for part in parts])) in evidence.MADE_BY_A_MACHINE:
            return str(verdict)
    if file.names_channels:
        return evidence.examine(file, usual[0], fs).verdict
    # Of twelve standard leads, any one will do.
    has_beats = any(evidence.examine(file, index, fs).has_beats for index in usual)
    return evidence.CLEAR if has_beats else evidence.NO_BEATS
