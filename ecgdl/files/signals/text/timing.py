"""The rate and the gaps of a text file, from its header, its clock and its counter together."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.runs import Runs
from ecgdl.files.signals.text.clock import Clock, Pace
from ecgdl.files.signals.text.gaps import ClockFault
from ecgdl.files.signals.text.roles import UNITS_S, epoch_unit
from ecgdl.files.signals.text.statements import StatedRate

_LIKELY_FS = (50.0, 4100.0)
_POSSIBLE_FS = (1e-3, 1e9)  # of any signal
_LONGEST_STEP_S = 0.03
_NOTICEABLE_S = 0.1
_HOUR_S = 3600.0
_SHORT_COUNTER = 256


@dataclass(frozen=True, eq=False)
class TimeSource:
    """A clock or a counter.

    Attributes:
        title: Such as "the column 'time'".
        unit_s: The seconds in one of its units, if the file says.
    """

    title: str
    clock: Clock
    unit_s: float | None


@dataclass
class Rate:
    """A file's rate. The attributes are those of `SignalFile`."""

    fs: float = 0.0
    source: str = ""
    is_guess: bool = False
    doubt: str = ""
    notes: list[str] = field(default_factory=list)


def settle_timing(
    n_rows: int, stated: StatedRate, clock: TimeSource | None, counter: TimeSource | None, path: Path
) -> tuple[Rate, Runs]:
    """The rate of a file, and where its rows lie in time."""
    if stated.fs and not _POSSIBLE_FS[0] < stated.fs < _POSSIBLE_FS[1]:
        raise DamagedRecord("malformed header", f"{path} states a rate of {stated.fs:g} Hz")
    source = f"the line '{stated.line}'" if stated.line else "the header"
    rate = Rate(stated.fs, source, stated.is_guess, stated.doubt)
    breaks: np.ndarray = np.empty(0, np.int64)
    missing: np.ndarray = np.empty(0)
    runs = Runs(n_rows, breaks, missing, path)

    # A counter is exact, so it goes first. The clock then finds what a short counter cannot, such as a whole turn.
    if counter and (pace := _pace(counter, runs, path, is_needed=clock is None)):
        breaks, missing = pace.breaks, np.round(pace.lost / pace.step)
        runs = Runs(n_rows, breaks, missing, path)
        if len(breaks) and clock is None and 0 < counter.clock.period <= _SHORT_COUNTER:
            turn = counter.clock.period / pace.step
            rate.notes.append(
                f"Its gaps come from {counter.title}, which starts again every {turn:.0f} samples. "
                "Each gap may be longer by a multiple of that."
            )
    if clock and (pace := _pace(clock, runs, path, is_needed=True)):
        timed = _timed_rate(clock, pace, runs.n_samples)
        rate = _reconcile(rate, timed, clock.title)
        # Going by the final rate keeps the times true after a long gap.
        agrees = timed.fs and abs(timed.fs / rate.fs - 1) < 0.05
        unit_s = _unit_s(timed.fs, pace) if agrees else 1 / (pace.step * (rate.fs or 1))
        samples = pace.lost * unit_s * (rate.fs or 1)
        breaks, places = np.unique(np.concatenate([breaks, pace.breaks]), return_inverse=True)
        missing = np.bincount(places, np.concatenate([missing, np.round(samples)]), len(breaks))
        runs = Runs(n_rows, breaks, missing, path)
        if rate.fs:
            rate.notes += _clock_notes(clock, pace, unit_s)
    return rate, runs


def _pace(source: TimeSource, runs: Runs, path: Path, is_needed: bool) -> Pace | None:
    try:
        with np.errstate(all="ignore"):
            return source.clock.pace(runs.positions)
    except ClockFault as fault:
        if not is_needed:
            return None
        place = "" if fault.row is None else f" at row {fault.row + 1:,} of the samples"
        raise DamagedRecord(
            "uneven times",
            f"{source.title} of {path} {fault}{place}. Samples must be in order and evenly spaced, apart from gaps. "
            "Split the file there, or remove that column and give the rate",
        ) from None


def _timed_rate(source: TimeSource, pace: Pace, n_samples: int) -> Rate:
    """The rate by a clock, whose unit may have to be inferred. It is 0 if none fits."""
    unit_s, how, is_guess = source.unit_s, "", pace.in_bursts
    if unit_s is None:
        fitting = [name for name, each in UNITS_S.items() if _LIKELY_FS[0] <= 1 / (pace.step * each) <= _LIKELY_FS[1]]
        name = fitting[0] if fitting else "s" if pace.step <= _LONGEST_STEP_S else None
        is_epoch = name is not None and name == epoch_unit(source.clock.first)
        # Steps of 1 may count samples as well as milliseconds.
        if name is None or (abs(pace.step - 1) < 1e-3 and not is_epoch):
            return Rate(doubt=f"The unit of {source.title}, which moves in steps of {pace.step:g}, is not known.")
        unit_s, how = UNITS_S[name], f", taken to be in {name}"
        is_guess |= not is_epoch and not (name == "s" and (fitting or pace.step > 1 / _LIKELY_FS[0]))
    fs = 1 / (pace.step * unit_s)
    if not _POSSIBLE_FS[0] < fs < (limits.MAX_FS if is_guess else _POSSIBLE_FS[1]):
        return Rate(doubt=f"By {source.title} it would be {fs:g} Hz.")
    return Rate(_rounded(fs, pace.doubt, n_samples), source.title + how, is_guess)


def _rounded(fs: float, doubt: float, n_samples: int) -> float:
    """The roundest rate that the clock allows. A long recording needs more decimals to end on time."""
    if abs(fs - round(fs)) <= fs * max(doubt, 1e-6) and round(fs):
        return float(round(fs))
    is_on_time = abs(round(fs, 3) / fs - 1) * n_samples / fs < 0.01
    return round(fs, 3 if is_on_time else 6)


def _unit_s(fs: float, pace: Pace) -> float:
    """The unit in which a clock gives about this rate: a power of ten, or minutes or hours."""
    rough = 1 / (pace.step * fs)
    return min([*UNITS_S.values(), 60.0, 3600.0], key=lambda unit_s: abs(np.log(unit_s / rough)))


def _reconcile(stated: Rate, timed: Rate, clock: str) -> Rate:
    if not timed.fs:
        return stated if stated.fs else replace(stated, doubt=stated.doubt or timed.doubt)
    if stated.fs and abs(timed.fs / stated.fs - 1) <= 0.05:
        differs = abs(timed.fs / stated.fs - 1) > 0.005
        notes = [f"It states {stated.fs:g} Hz, which is used, and {clock} gives {timed.fs:g} Hz."] if differs else []
        return replace(stated, is_guess=False, notes=stated.notes + notes)
    if not stated.fs or stated.is_guess:
        return replace(timed, notes=stated.notes)
    if timed.is_guess:
        return stated
    note = (
        f"It states {stated.fs:g} Hz, but its time column gives {timed.fs:g} Hz. "
        "The stated rate is used. If it is the wrong one, correct it."
    )
    return replace(stated, notes=[*stated.notes, note])


def _clock_notes(source: TimeSource, pace: Pace, unit_s: float) -> list[str]:
    notes, clock, period_s = [], source.title, source.clock.period * unit_s
    if 0 < period_s < _HOUR_S:
        notes.append(
            f"It is taken as one recording, though {clock} starts again every {period_s:g} s. "
            "If it holds several, save each as a file of its own."
        )
    if pace.drift * unit_s > _NOTICEABLE_S:
        notes.append(
            f"Its samples are taken as evenly spaced, and {clock} strays from that by {pace.drift * unit_s:.2g} s."
        )
    if pace.blur * unit_s > _NOTICEABLE_S:
        notes.append(f"The times in {clock} place a gap only to within {pace.blur * unit_s:.2g} s.")
    return notes
