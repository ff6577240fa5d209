"""The waits for a beat, however long, and whether the signal could hide a beat in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl.inference.recording import RawRecording
from ecgdl.inference.rhythm import VF, Episode
from ecgdl.processing.filters import BandPass
from ecgdl.processing.gaps import overlaps, true_spans
from ecgdl.processing.qrs import around
from ecgdl.processing.quality import Cells, FoundBeats, Stretch
from ecgdl.processing.running import swings
from ecgdl.report.formats import clock

PAUSE_S = 2.0
EITHER = "A pause may be asystole or a loose electrode."
# What a pause starts or ends at.
BEAT, EDGE, UNREADABLE = "beat", "edge", "unreadable"  # or VF

_QRS_BAND = BandPass(5.0, 30.0)
_HALF_QRS_S, _FILTER_MARGIN_S = 0.125, 0.5
_QUIET = 0.25  # of the height of the beats nearby
_NEARBY_BEATS = 8  # to either side
_BLOCK_CELLS = 2400
_MOST_LINES = 10


@dataclass(frozen=True)
class Pause:
    """A wait of 2 s or more for a beat, in seconds from the start of the recording.

    Attributes:
        starts_at, ends_at: "beat"; "edge", of the recording; "unreadable", for noise or missing signal; or "VF".
            Unless both are beats, the true wait may be longer.
        may_hide_beat: Whether a beat may have been missed in it.
    """

    start_s: float
    end_s: float
    starts_at: str = BEAT
    ends_at: str = BEAT
    may_hide_beat: bool = False

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    def remarks(self) -> list[str]:
        """What its reader must know besides its time and length."""
        applies = {
            "from the start of the recording": self.starts_at == EDGE,
            "to the end of the recording": self.ends_at == EDGE,
            "it borders on unreadable signal, so it may be longer": UNREADABLE in (self.starts_at, self.ends_at),
            "it borders on ventricular fibrillation": VF in (self.starts_at, self.ends_at),
            "a beat may have been missed in it": self.may_hide_beat,
        }
        return [remark for remark, is_so in applies.items() if is_so]


def with_quiet_noise_renamed(raw: RawRecording, found: FoundBeats) -> FoundBeats:
    """Call "no beats" what passed for noise only because a detector scaled a quiet line up."""
    parts = []
    for part in found.unreadable:
        if part.reason != "noise" or not len(found.samples):
            parts.append(part)
            continue
        start = part.start
        for first, stop in _quiet_spans(raw, found.samples, part).tolist():
            parts += [Stretch(start, first, "noise"), Stretch(first, stop, "no beats")]
            start = stop
        parts.append(Stretch(start, part.stop, "noise"))
    return FoundBeats(found.samples, _joined([part for part in parts if part.start < part.stop]))


def _quiet_spans(raw: RawRecording, beats: np.ndarray, part: Stretch) -> np.ndarray:
    """The (spans, 2) samples of a stretch in which a lead that showed the beats nearby shows nothing like them."""
    cells = Cells(part.stop - part.start, raw.fs)
    place = np.searchsorted(beats, part.start)
    sides = beats[max(place - _NEARBY_BEATS, 0) : place], beats[place : place + _NEARBY_BEATS]
    is_quiet = np.zeros(len(cells.starts), bool)
    for lead_mv, gaps in zip(raw.signal_mv.T, raw.lead_gaps, strict=True):
        height_mv = max(_qrs_height(lead_mv, raw.fs, side) for side in sides if len(side))
        starts = part.start + cells.starts
        is_present = ~overlaps(gaps, starts, starts + cells.size)
        is_quiet |= is_present & (_cell_heights(lead_mv, raw.fs, starts, cells.size) < _QUIET * height_mv)
    spans = true_spans(is_quiet, least=min(round(PAUSE_S * raw.fs / cells.size), len(is_quiet)))
    return np.minimum(part.start + spans * cells.size, part.stop)


def _qrs_height(lead_mv: np.ndarray, fs: float, beats: np.ndarray) -> float:
    margin = round(_FILTER_MARGIN_S * fs)
    pieces = around(lead_mv, beats, round(_HALF_QRS_S * fs) + margin)
    return float(np.median([np.ptp(_QRS_BAND.apply_lead(piece, fs)[margin:-margin]) for piece in pieces]))


def _cell_heights(lead_mv: np.ndarray, fs: float, starts: np.ndarray, size: int) -> np.ndarray:
    """The height of each cell, in the band of the QRS complex."""
    heights, margin = [], round(_FILTER_MARGIN_S * fs)
    for block in np.split(starts, range(_BLOCK_CELLS, len(starts), _BLOCK_CELLS)):
        first, stop = max(block[0] - margin, 0), block[-1] + size
        band = _QRS_BAND.apply_lead(np.asarray(lead_mv[first : stop + margin]), fs)[: stop - first]
        heights.append(swings(band, block - first))
    return np.concatenate(heights)


def _joined(parts: Sequence[Stretch]) -> tuple[Stretch, ...]:
    joined: list[Stretch] = []
    for part in parts:
        if joined and (joined[-1].stop, joined[-1].reason) == (part.start, part.reason):
            part = Stretch(joined.pop().start, part.stop, part.reason)
        joined.append(part)
    return tuple(joined)


def find_pauses(
    raw: RawRecording, found: FoundBeats, hints: np.ndarray | None, episodes: Sequence[Episode]
) -> list[Pause]:
    """Every wait of a recording, the longest first.

    Args:
        hints: Whether the model saw a hint of a beat between each beat and the next, if it can tell.
        episodes: Those of ventricular fibrillation have no beats, and are no pauses.
    """
    beats, fs, least, padding = found.samples, raw.fs, PAUSE_S * raw.fs, raw.padding
    is_blind = [part.reason in ("missing", "noise") for part in found.unreadable]
    blind = np.array([(part.start, part.stop) for part in found.unreadable], np.int64).reshape(-1, 2)[is_blind]
    vf_s = [(episode.start_s, episode.end_s) for episode in episodes if episode.label == VF]
    vf = np.rint(np.reshape(vf_s, (-1, 2)) * fs).astype(np.int64)
    # Starts and stops are sorted apart, so a gap within VF leaves both in order.
    blind = np.sort(np.concatenate([blind, vf]), axis=0)
    bounds = np.concatenate([[padding], beats, [len(raw.signal_mv) - padding]])
    pauses = []
    for wait in np.flatnonzero(np.diff(bounds) >= least).tolist():
        start, stop = bounds[wait : wait + 2].tolist()
        start_kind, stop_kind = BEAT if wait else EDGE, BEAT if wait < len(beats) else EDGE
        is_hinted = hints is not None and start_kind == stop_kind == BEAT and bool(hints[wait - 1])
        for seen in _seen_parts(start, stop, blind, fs):
            first, last = seen[0, 0], seen[-1, 1]
            if (seen[:, 1] - seen[:, 0]).max() >= least:
                starts_at = start_kind if first == start else _blinded_by(first, vf)
                ends_at = stop_kind if last == stop else _blinded_by(last, vf)
                may_hide_beat = is_hinted or len(seen) > 1
                pauses.append(Pause(float(first / fs), float(last / fs), starts_at, ends_at, may_hide_beat))
    return sorted(pauses, key=lambda pause: -pause.duration_s)


def _blinded_by(edge: int, vf: np.ndarray) -> str:
    return VF if edge in vf else UNREADABLE


def _seen_parts(start: int, stop: int, blind: np.ndarray, fs: float) -> list[np.ndarray]:
    """The (spans, 2) samples of a wait that lie outside the blind spans, in groups that only short ones interrupt."""
    inside = blind[np.searchsorted(blind[:, 1], start, side="right") : np.searchsorted(blind[:, 0], stop)]
    seen = np.concatenate([[start], inside.clip(start, stop).ravel(), [stop]]).reshape(-1, 2)
    # A sliver between a blind span and a beat is that beat's own QRS, and no sign that the wait went on.
    shortest = np.zeros(len(seen))
    shortest[[0, -1]] = 2 * _HALF_QRS_S * fs
    seen = seen[seen[:, 1] - seen[:, 0] > shortest]
    return np.split(seen, np.flatnonzero(seen[1:, 0] - seen[:-1, 1] >= PAUSE_S * fs) + 1) if len(seen) else []


def pause_lines(pauses: Sequence[Pause]) -> Iterator[str]:
    """For the terminal."""
    for pause in pauses[:_MOST_LINES]:
        yield f"  {pause.duration_s:.1f} s from {'; '.join([clock(pause.start_s), *pause.remarks()])}"
    if len(pauses) > _MOST_LINES:
        yield f"  and {len(pauses) - _MOST_LINES:,} more, which the page and the summary list"
