"""One record's reference and answers on the same clock, and what in them may make a score mislead."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ecgdl.errors import InputError, some
from ecgdl.evaluation.ec57.folders import AnnotationFolder
from ecgdl.evaluation.ec57.timeline import Timeline, joined

_PAST_THE_END_S = 1.0
_EARLY_END = 0.9  # of the time that the reference's beats cover
_UNANNOTATED_S = 60.0


@dataclass(frozen=True, eq=False)
class Record:
    """Sample numbers are those of the reference's annotation file.

    Attributes:
        fs: Their rate in Hz.
        stop: The record's length.
        answers_rate_is_assumed: Whether nothing states the rate of the answers, so that the reference's is used.
    """

    name: str
    fs: float
    stop: int
    reference: Timeline
    answers: Timeline
    answers_rate_is_assumed: bool


def read_record(
    name: str,
    reference: AnnotationFolder,
    answers: AnnotationFolder,
    *,
    reference_fs: float | None,
    answers_fs: float | None,
    af_label: str,
) -> Record:
    """Read both sides. A record with no answer file has empty answers. `score_ec57` describes the arguments."""
    header, true_files, answer_files = reference.header(name), reference.marks(name), answers.marks(name)
    record_fs = header.fs if header else reference_fs or true_files[0].fs
    if not record_fs:
        raise InputError(
            f"{reference.path} has no {name}.hea, and the record's annotations state no rate. "
            "Add the header, or give the rate with --reference-fs."
        )
    true_rates = [marks.fs or record_fs for marks in true_files]
    fs = max(true_rates)
    truth = Timeline.of(joined(true_files, true_rates, fs))

    is_unstated = not all(marks.fs for marks in answer_files)
    if is_unstated and not answers_fs and (own_header := answers.header(name)):
        answers_fs = own_header.fs
    answer_rates = [marks.fs or answers_fs or record_fs for marks in answer_files]
    given = Timeline.of(joined(answer_files, answer_rates, fs), af_label)

    if header and header.n_samples:
        stop = math.floor(header.n_samples * fs / header.fs + 0.5)
    else:
        stop = max(truth.last, given.last) + 1
    return Record(name, fs, stop, truth, given, answers_rate_is_assumed=is_unstated and not answers_fs)


def cautions(records: Sequence[Record], start_s: float, af_label: str) -> Iterator[str]:
    """A sentence for each doubt, with the records that raise it."""

    def ends_before_start(record: Record) -> bool:
        return record.stop <= start_s * record.fs

    doubts: dict[Callable[[Record], bool], str] = {
        ends_before_start: f"These records end before {start_s:g} s, so nothing of them is scored. Set --start",
        _runs_past_the_end: "Answers run past the end of these records, and are not scored there. Check --answers-fs",
        _ends_early: "The answers end early in these records, and state no rate. If it differs, give --answers-fs",
        _has_unannotated_end: "The reference's beats end early in these records, and later answers count as false",
    }
    for applies, sentence in doubts.items():
        if names := [record.name for record in records if applies(record)]:
            yield f"{sentence}: {some(names)}."

    answered_rhythms = {name for record in records for name in record.answers.rhythms}
    if "AF" in answered_rhythms and not any(len(record.answers.af) for record in records):
        yield f"The answers have the rhythm AF, but never {af_label}. If it is atrial fibrillation, add --af-label AF."


def _runs_past_the_end(record: Record) -> bool:
    return record.answers.last > record.stop + _PAST_THE_END_S * record.fs


def _ends_early(record: Record) -> bool:
    if not (record.answers_rate_is_assumed and len(record.answers.beats) and len(record.reference.beats)):
        return False
    return bool(record.answers.beats[-1] < _EARLY_END * record.reference.beats[-1])


def _has_unannotated_end(record: Record) -> bool:
    if not (len(record.answers.beats) and len(record.reference.beats)):
        return False
    last_scored_answer = min(record.answers.beats[-1], record.stop)
    return bool(last_scored_answer > record.reference.beats[-1] + _UNANNOTATED_S * record.fs)
