"""One record's reference and answers, on the same clock."""

import math
from dataclasses import dataclass

from ecgdl.errors import InputError
from ecgdl.evaluation.ec57.folders import AnnotationFolder
from ecgdl.evaluation.ec57.timeline import Timeline, joined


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
