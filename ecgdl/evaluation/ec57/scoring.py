"""Scoring a folder of answers against a folder of reference annotations: docs/scoring.md has the rules."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl._support import checks, limits
from ecgdl.errors import InputError, some, warn
from ecgdl.evaluation.ec57.agreement import Agreement, average, gross
from ecgdl.evaluation.ec57.beats import LABELS, WINDOW_S, beat_matrix, beat_tallies
from ecgdl.evaluation.ec57.episodes import af_agreements
from ecgdl.evaluation.ec57.folders import AnnotationFolder, names_in
from ecgdl.evaluation.ec57.records import Record, cautions, read_record
from ecgdl.evaluation.ec57.timeline import AF, clipped, total_length
from ecgdl.evaluation.training_records import REASON, check_others_are_left, note_on, training_records_among

FORMAT = 1
START_S = 300.0
STATISTICS = ("qrs", "veb", "sveb", "af_episodes", "af_duration", "af_30s_episodes", "af_30s_duration")

_PACED_IN_MITDB = ("102", "104", "107", "217")
_PREDICT_EXTENSION = "ecgdl"
_LATEST_START_S = 1e9


def score_ec57(
    reference: Path | str,
    answers: Path | str,
    *,
    reference_ext: str | Sequence[str] | None = None,
    answers_ext: str | Sequence[str] | None = None,
    reference_fs: float | None = None,
    answers_fs: float | None = None,
    records: str | Sequence[str] | None = None,
    answered_only: bool = False,
    paced: bool = False,
    training_records: bool = False,
    start_s: float = START_S,
    af_label: str = AF,
) -> dict[str, Any]:
    """Beat and AF statistics for each record, gross and average, as plain JSON values. An undefined value is None.

    A record with no answer file counts as missed, with an `EcgdlWarning`.

    Args:
        reference: A folder of WFDB annotation files, and usually their headers.
        answers: A folder of annotation files named after the same records, such as `ecgdl predict` writes.
        reference_ext: The extension of the reference's files. By default "atr", or the only one that there is.
            Several are joined, as for beats and rhythms in separate files.
        answers_ext: That of the answers. By default, the only one that there is, apart from the reference's files.
        reference_fs: The rate in Hz of records that have no header.
        answers_fs: The rate of answer files that state none. By default that of a header beside them, or else the
            reference's.
        records: Score these records only.
        answered_only: Leave out the records that have no answer file.
        paced: Also score MIT-BIH's four paced records. They are scored anyway if `records` names them.
        training_records: Also score the records on which, as `ecgdl predict` found, its model was trained.
        start_s: When scoring starts in each record.
        af_label: The answers' name for atrial fibrillation.
    """
    checks.number("The start in seconds", start_s, 0, _LATEST_START_S)
    for name, rate in (("reference_fs", reference_fs), ("answers_fs", answers_fs)):
        if rate is not None:
            checks.number(name, rate, 1, limits.MAX_FS)
    truth = AnnotationFolder.of_reference(Path(reference).expanduser(), reference_ext)
    given = AnnotationFolder.of_answers(Path(answers).expanduser(), answers_ext, truth)

    answered, chosen, left_out = set(given.records), [], {}
    wanted = _wanted(truth, given, records)
    by_predict = given.files[_PREDICT_EXTENSION] if _PREDICT_EXTENSION in given.extensions else {}
    seen = training_records_among(by_predict[name] for name in wanted if name in by_predict)
    if not training_records:
        check_others_are_left(answered.intersection(wanted), seen)
    for name in wanted:
        if name in seen and not training_records:
            left_out[name] = REASON
            continue
        if answered_only and name not in answered:
            left_out[name] = "no answer"
            continue
        record = read_record(name, truth, given, reference_fs=reference_fs, answers_fs=answers_fs, af_label=af_label)
        # Other databases have records of the same names.
        if name in _PACED_IN_MITDB and record.reference.is_paced and not paced and records is None:
            left_out[name] = "paced"
        else:
            chosen.append(record)
    _check_something_is_scored(chosen, truth.path, start_s)

    missing = [record.name for record in chosen if record.name not in answered]
    unknown = sorted(answered - set(truth.records))
    notes = [*_unmatched_notes(given.path, missing, unknown), *cautions(chosen, start_s, af_label)]
    if seen:
        notes.append(note_on(seen, training_records))
    for note in notes:
        warn(note)

    # Some databases mark no rhythm at all, and others mark one only in the records where it is abnormal.
    has_rhythms = any(record.reference.rhythms for record in chosen)
    scores = {record.name: RecordCounts.of(record, start_s, has_rhythms) for record in chosen}
    return {
        "challenge": "ec57",
        "format": FORMAT,
        "reference_ext": list(truth.extensions),
        "answers_ext": list(given.extensions),
        "start_s": start_s,
        "window_s": WINDOW_S,
        "records": len(scores),
        **totals(list(scores.values())),
        "per_record": {name: score.as_json() for name, score in scores.items()},
        "missing": missing,
        "unknown": unknown,
        "left_out": left_out,
        "training_records": seen,
        "notes": notes,
    }


@dataclass(frozen=True, eq=False)
class RecordCounts:
    """The counts of one record.

    Attributes:
        matrix: What `beat_matrix` gives, or None if the reference marks no beat.
        af: What `af_agreements` gives, or nothing if the reference marks no rhythm.
        unreadable_s: How much of the scored time the answers call unreadable.
    """

    matrix: np.ndarray | None
    af: dict[str, Agreement]
    scored_s: float
    unreadable_s: float

    @classmethod
    def of(cls, record: Record, start_s: float, has_rhythms: bool) -> "RecordCounts":
        truth, given, fs = record.reference, record.answers, record.fs
        start, stop = math.floor(start_s * fs + 0.5), record.stop
        return cls(
            matrix=beat_matrix(truth, given, fs, start, stop) if len(truth.beats) else None,
            af=af_agreements(clipped(truth.af, start, stop), clipped(given.af, start, stop), fs) if has_rhythms else {},
            scored_s=max(stop - start, 0) / fs,
            unreadable_s=total_length(clipped(given.unreadable, start, stop)) / fs,
        )

    def agreements(self, for_totals: bool = False) -> dict[str, Agreement]:
        return ({} if self.matrix is None else beat_tallies(self.matrix, for_totals)) | self.af

    def as_json(self) -> dict[str, Any]:
        agreements = self.agreements()
        return {
            **{name: agreements[name].as_json() if name in agreements else None for name in STATISTICS},
            **_beats_and_times([self]),
        }


def totals(scores: Sequence[RecordCounts]) -> dict[str, Any]:
    """The `gross` and `average` statistics of some records."""
    of_records = [score.agreements(for_totals=True) for score in scores]
    summed: dict[str, Any] = dict.fromkeys(STATISTICS)
    means: dict[str, Any] = dict.fromkeys(STATISTICS)
    for name in STATISTICS:
        if agreements := [each[name] for each in of_records if name in each]:
            summed[name], means[name] = gross(agreements), average(agreements)
    return {"gross": summed | _beats_and_times(scores), "average": means}


def _beats_and_times(scores: Sequence[RecordCounts]) -> dict[str, Any]:
    matrix = None
    if matrices := [score.matrix for score in scores if score.matrix is not None]:
        rows = zip(LABELS, np.sum(matrices, axis=0).tolist(), strict=True)
        matrix = {label: dict(zip(LABELS, row, strict=True)) for label, row in rows}
    return {
        "matrix": matrix,
        "scored_s": sum(score.scored_s for score in scores),
        "unreadable_s": sum(score.unreadable_s for score in scores),
    }


def _wanted(truth: AnnotationFolder, given: AnnotationFolder, records: str | Sequence[str] | None) -> list[str]:
    known = set(truth.records)
    if known.isdisjoint(given.records):
        raise InputError(
            f"{given.path} answers for {some(given.records, 3)}, the reference for {some(truth.records, 3)}. "
            "No record is in both: check the names, and that the folders belong together."
        )
    if records is None:
        return truth.records
    if strange := [name for name in names_in(records) if name not in known]:
        raise InputError(f"{truth.path} has no annotations of {some(strange)}. It has {some(truth.records)}.")
    return sorted(names_in(records))


def _check_something_is_scored(records: Sequence[Record], reference: Path, start_s: float) -> None:
    if not records:
        raise InputError(f"No record of {reference} is left to score. Check --records, or add --paced.")
    if not any(len(record.reference.beats) or record.reference.rhythms for record in records):
        raise InputError(f"The annotations in {reference} mark no beat and no rhythm. Check --reference-ext.")
    if all(record.stop <= start_s * record.fs for record in records):
        raise InputError(f"Scoring starts at {start_s:g} s, and no record of {reference} is longer. Add --start 0.")


def _unmatched_notes(answers: Path, missing: Sequence[str], unknown: Sequence[str]) -> list[str]:
    notes = []
    if missing:
        notes.append(
            f"{answers} has no answer for {len(missing):,} of the records, whose beats and episodes count as missed: "
            f"{some(missing)}. To leave them out, add --answered-only."
        )
    if unknown:
        notes.append(f"The reference lacks {len(unknown):,} of the answered records, left out: {some(unknown)}.")
    return notes
