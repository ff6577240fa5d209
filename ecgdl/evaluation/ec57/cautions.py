"""What may make a score mean something else than its reader thinks."""

from collections.abc import Callable, Iterator, Sequence

from ecgdl.errors import some
from ecgdl.evaluation.ec57.records import Record

_PAST_THE_END_S = 1.0
_EARLY_END = 0.9  # of the time that the reference's beats cover
_UNANNOTATED_S = 60.0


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
