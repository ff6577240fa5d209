"""The labels of one recording, and the files that hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgdl._support.version import __version__
from ecgdl.errors import InputError
from ecgdl.evaluation.training_records import SUMMARY_KEY, SUMMARY_SUFFIX
from ecgdl.files.atomic import json_text, write_together
from ecgdl.files.escaping import columns_text
from ecgdl.files.signals.leads import Origin
from ecgdl.inference.earlier_results import check_replaceable, sealed
from ecgdl.inference.findings import PAUSES, findings
from ecgdl.inference.pauses import Pause, pause_lines
from ecgdl.inference.rhythm import SUMMARY_KEYS, Episode, Rhythm, episode_facts, rhythm_lines
from ecgdl.inference.strips import Strip
from ecgdl.labels import Task
from ecgdl.processing.quality import Stretch, samples_by_reason, samples_within
from ecgdl.report.formats import clock, count, one_line

if TYPE_CHECKING:
    import pandas as pd

DISCLAIMER = "ecgdl is research software, not a medical device. Do not use its labels for diagnosis or treatment."
SUMMARY_FORMAT = 2
SUFFIXES = (".csv", ".ecgdl", SUMMARY_SUFFIX, ".html", ".episodes.csv")
_HOLTER_KEYS = ("heart_rate", "couplets", "runs", *SUMMARY_KEYS.values(), "lead_shares")
_ROWS_AT_ONCE = 50_000
_FEW_CLASSES = 12
_EPISODES_HEADER = "start_s,end_s,label"


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction:
    """What a model says of one recording. Sample numbers count from 0, at the recording's own rate `fs`.

    Attributes:
        name: The recording's name, which its result files take.
        fs: The recording's rate in Hz.
        n_samples: The recording's length.
        leads: The leads that were read.
        task: The model's classes, in the order of the columns below.
        unit: What was labelled: "beat", "window" or "segment".
        segment_s: The seconds of signal that the model saw for each row.
        samples: The R peak of each beat, or the start of each window or segment, shaped (rows,).
        probabilities: Shaped (rows, classes).
        chosen: True for each class that is answered, shaped (rows, classes).
        recording_classes: The answer for the whole recording, from a model trained on such labels; else None.
        recording_probabilities: From such a model, each class's probability for the whole recording.
        unreadable: The stretches that were not labelled, each with `start`, `stop` and `reason`.
        skipped: How many beats or windows got no label, by reason.
        strips: The example stretches of signal that the HTML summary draws.
        notes: Warnings about this recording, as sentences.
        model: Facts of the model's training.
        source: The recording's file, if it had one.
        made_from: A hash of the signal as it was read, and of the model.
        training_record: Whether the model was trained on this recording. None if it keeps no marks of its records.
        origin: Why these leads were read, and where the rate and the units came from.
        first_sample: The sample of the file from which all times count. It is 0 unless padding was left out.
        gaps_s: The start and end, in seconds, of each stretch that the file leaves out. Times count these too.
        pauses: Every wait of 2 s or more for a beat, the longest first.
        episodes: Those of the rhythms "VF", "VT", "AFIB", "AFL" and "SVT", in order, each with `start_s`, `end_s` and
            `label`. None from a model that does not look for them.
        best_lead: From a model that weighs its leads, the index of the one that counted most for each row; else None.
        may_hide_beat: From a model that can tell, whether it saw a hint of a beat between each row and the next.
        looks_paced: From a model that can tell, whether a pacemaker seems to drive the heart for some of the time.
    """

    name: str
    fs: float
    n_samples: int
    leads: Sequence[str]
    task: Task
    unit: str
    segment_s: float
    samples: np.ndarray
    probabilities: np.ndarray
    chosen: np.ndarray
    recording_classes: Sequence[str] | None
    unreadable: Sequence[Stretch]
    skipped: Mapping[str, int]
    strips: Sequence[Strip]
    notes: Sequence[str]
    model: Mapping[str, Any]
    source: Path | None
    made_from: str
    recording_probabilities: Mapping[str, float] | None = None
    training_record: bool | None = None
    origin: Origin | None = None
    first_sample: int = 0
    gaps_s: Sequence[tuple[float, float]] = ()
    pauses: Sequence[Pause] = ()
    episodes: Sequence[Episode] | None = None
    best_lead: np.ndarray | None = None
    may_hide_beat: np.ndarray | None = None
    looks_paced: bool | None = None

    @cached_property
    def rhythm(self) -> Rhythm | None:
        """The intervals between the beats, with their runs. None unless the rows are beats."""
        if self.unit != "beat":
            return None
        is_broken = samples_within(self.unreadable, self.samples[:-1], self.samples[1:]) > 0
        return Rhythm.of(self.samples / self.fs, self.labels, is_broken, self.may_hide_beat)

    @cached_property
    def labels(self) -> np.ndarray:
        """The class of each row. In a multi-label task, names joined by "|", or empty for none."""
        # Rows as bytes sort many times faster than rows of an array.
        packed = np.ascontiguousarray(np.packbits(self.chosen, axis=1))
        _, examples, inverse = np.unique(packed.view(f"S{packed.shape[1]}"), return_index=True, return_inverse=True)
        names = ["|".join(np.array(self.task.classes)[kind]) for kind in self.chosen[examples]]
        return np.array(names, dtype=object)[inverse.ravel()]

    @property
    def shown_classes(self) -> list[str]:
        """Those that the text and the page list: all of a few, and of many only those that were answered."""
        classes = self.task.classes
        if len(classes) <= _FEW_CLASSES:
            return list(classes)
        answered = {*np.array(classes)[self.chosen.any(axis=0)], *(self.recording_classes or ())}
        return [name for name in classes if name in answered]

    def episodes_of(self, label: str) -> list[Episode]:
        """The episodes of one rhythm, such as "AFIB"."""
        return [episode for episode in self.episodes or () if episode.label == label]

    def table(self) -> "pd.DataFrame":
        """A row for each label: `time_s`, `sample`, `label`, `p_<class>`..."""
        import pandas as pd

        columns = {"time_s": self.samples / self.fs, "sample": self.samples, "label": self.labels}
        shares = {f"p_{name}": p for name, p in zip(self.task.classes, self.probabilities.T, strict=True)}
        return pd.DataFrame(columns | shares)

    def summary(self) -> dict[str, Any]:
        """Counts, burden and unreadable time, as JSON values. A burden is a share of the labelled rows."""
        counts = dict(zip(self.task.classes, self.chosen.sum(axis=0).tolist(), strict=True))
        lost = samples_by_reason(self.unreadable)
        readable_h = (self.n_samples - lost.total()) / self.fs / 3600
        return {
            "format": SUMMARY_FORMAT,
            "disclaimer": DISCLAIMER,
            "record": self.name,
            "findings": [finding.text for finding in findings(self)],
            "fs": self.fs,
            "leads": list(self.leads),
            "read_as": asdict(self.origin) if self.origin else None,
            "first_sample": self.first_sample,
            "duration_s": self.n_samples / self.fs,
            "gaps": [{"start_s": start, "end_s": end} for start, end in self.gaps_s],
            "unit": self.unit,
            "segment_s": self.segment_s,
            "labelled": len(self.samples),
            "counts": counts,
            "burden": {name: n / len(self.samples) if len(self.samples) else None for name, n in counts.items()},
            "per_readable_hour": {name: n / readable_h if readable_h else None for name, n in counts.items()},
            "recording_classes": self.recording_classes,
            "recording_probabilities": self.recording_probabilities,
            "skipped": dict(self.skipped),
            "unreadable_s": lost.total() / self.fs,
            "unreadable_s_by_reason": {reason: samples / self.fs for reason, samples in lost.items()},
            "unreadable": [
                {"start_s": part.start / self.fs, "end_s": part.stop / self.fs, "reason": part.reason}
                for part in self.unreadable
            ],
            "pauses": [asdict(pause) for pause in self.pauses],
            "doubtful_pauses": [asdict(pause) for pause in self.pauses if pause.may_hide_beat],
            **self._holter_facts(),
            "looks_paced": self.looks_paced,
            "notes": list(self.notes),
            "model": dict(self.model),
            SUMMARY_KEY: self.training_record,
            "made_from": self.made_from,
            "ecgdl": __version__,
        }

    def _holter_facts(self) -> dict[str, Any]:
        """A fact that the model cannot tell is None."""
        facts = dict.fromkeys(_HOLTER_KEYS)
        if self.rhythm:
            facts |= self.rhythm.facts(self.task.classes)
        if self.episodes is not None and (self.episodes or len(self.samples)):
            for label, key in SUMMARY_KEYS.items():
                facts[key] = episode_facts(self.episodes_of(label), self.unreadable, self.fs, self.n_samples)
        if self.best_lead is not None and len(self.best_lead):
            shares = np.bincount(self.best_lead, minlength=len(self.leads)) / len(self.best_lead)
            facts["lead_shares"] = shares.tolist()
        return facts

    def text(self) -> str:
        """The summary in a few lines."""
        facts = self.summary()
        share = facts["unreadable_s"] / facts["duration_s"]
        lines = []
        for finding in findings(self):
            lines.append(f"{one_line(self.name)}: {finding.text}")
            if finding.topic == PAUSES:
                lines += pause_lines(self.pauses)
        lines.append(
            f"{one_line(self.name)}: {count(facts['labelled'], self.unit)} labelled in "
            f"{clock(facts['duration_s'])}; unreadable {clock(facts['unreadable_s'])} ({share:.1%})"
        )
        if self.origin:
            lines += [
                f"  lead: {one_line(', '.join(self.leads))}, {self.origin.leads}",
                f"  rate: {self.fs:g} Hz, {one_line(self.origin.fs)}",
                f"  units: {one_line(self.origin.units)}",
            ]
        if self.recording_classes is not None:
            lines.append(f"  whole recording: {', '.join(self.recording_classes) or 'no class'}")
        lines += self._class_lines(facts) if len(self.samples) else []
        lines += [f"  not labelled, {reason}: {rows:,}" for reason, rows in self.skipped.items()]
        return "\n".join([*lines, *(f"  {line}" for line in rhythm_lines(facts))])

    def _class_lines(self, facts: Mapping[str, Any]) -> list[str]:
        shown, lines = self.shown_classes, []
        width = max(map(len, shown), default=0)
        for name in shown:
            line = f"  {name:<{width}}"
            if len(self.samples) == 1:
                line += f"  p = {self.probabilities[0, self.task.classes.index(name)]:.3f}"
            else:
                line += f" {facts['counts'][name]:>9,} {facts['burden'][name]:>7.1%}"
                if self.recording_probabilities:
                    line += f"  whole recording: p = {self.recording_probabilities[name]:.3f}"
            lines.append(line)
        if others := len(self.task.classes) - len(shown):
            lines.append(f"  never answered: {others:,} of the {len(self.task.classes):,} classes")
        return lines

    def write(self, folder: Path | str, *, overwrite: bool = False) -> list[Path]:
        """Write NAME.csv, the WFDB annotations NAME.ecgdl, NAME.summary.json and the page NAME.html.

        Returns those four paths. A model that looks for episodes also writes NAME.episodes.csv.
        Results of that name that were edited, or came from another signal or model, raise `InputError` unless
        `overwrite` is set.
        """
        from ecgdl.inference.annotations import annotation_bytes
        from ecgdl.inference.page import summary_page

        paths = free_paths(Path(folder).expanduser(), self.name, self.source, self.made_from, overwrite)
        table, marks, summary, page, episodes = paths
        contents = {
            table: self._table_bytes(),
            marks: annotation_bytes(self),
            page: summary_page(self).encode(),
        }
        if self.episodes is not None:
            rows = [f"{episode.start_s:.4f},{episode.end_s:.4f},{episode.label}" for episode in self.episodes]
            contents[episodes] = "".join(f"{line}\n" for line in (_EPISODES_HEADER, *rows)).encode()
        by_name = {path.name: content for path, content in contents.items()}
        # The summary comes first, so that what a killed writer leaves is known for its own.
        write_together({summary: json_text(sealed(self.summary(), summary.name, by_name)).encode(), **contents})
        if self.episodes is None:
            episodes.unlink(missing_ok=True)  # another model's, which would pass for this one's
        return [table, marks, summary, page]

    def _table_bytes(self) -> bytes:
        """In pieces, since a week's rows as Python's objects would take hundreds of megabytes."""
        starts = range(0, max(len(self.samples), 1), _ROWS_AT_ONCE)
        first, *others = (self._table_text(slice(start, start + _ROWS_AT_ONCE)).encode() for start in starts)
        header = self._table_text(slice(0)).encode()
        return b"".join([first, *(piece.removeprefix(header) for piece in others)])

    def _table_text(self, rows: slice) -> str:
        samples, shares = self.samples[rows], self.probabilities[rows].astype(float).round(6).T.tolist()
        columns = {
            # Text keeps every digit of a time late in a long recording.
            "time_s": [f"{seconds:.4f}" for seconds in (samples / self.fs).tolist()],
            "sample": samples.tolist(),
            "label": self.labels[rows].tolist(),
            **{f"p_{name}": values for name, values in zip(self.task.classes, shares, strict=True)},
        }
        return columns_text(columns)


def free_paths(folder: Path, name: str, source: Path | None, made_from: str, overwrite: bool) -> list[Path]:
    """`output_paths`, if writing them loses no earlier result, or if that is wanted."""
    table, marks, summary, page, episodes = paths = output_paths(folder, name, [source] if source else [])
    if not overwrite:
        check_replaceable(summary, [table, marks, page, episodes], made_from, "another recording, model or settings")
    return paths


def output_paths(folder: Path, name: str, sources: Sequence[Path]) -> list[Path]:
    """The files of one recording's labels. None may be a recording, or another table of the user's."""
    if any(place.is_file() for place in (folder, *folder.parents)):
        raise InputError(f"{folder} is a file, or lies under one. Give a folder for the results with --out.")
    paths = [folder / f"{name}{suffix}" for suffix in SUFFIXES]
    for table, header in ((paths[0], "time_s,sample,label,"), (paths[4], _EPISODES_HEADER)):
        if table.is_file():
            with table.open("rb") as file:
                ours = header.encode() in file.readline(200)
            if not ours or any(source.exists() and table.samefile(source) for source in sources):
                raise InputError(f"The labels would overwrite {table}. Give another folder with --out.")
    for path in paths[2:4]:
        if path.is_file() and not any(mark in path.read_bytes() for mark in (b"ecgdl", b'"per_readable_hour"')):
            raise InputError(f"The summary would overwrite {path}. Give another folder with --out.")
    return paths
