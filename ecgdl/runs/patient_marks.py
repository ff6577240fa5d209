"""marks.json: exact marks of each patient's records, by which a fold's model knows them under other names."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ecgdl.datasets.loading.copies import LEADS_COMPARED
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.errors import InputError
from ecgdl.files.atomic import json_text, write_atomic
from ecgdl.processing.marks import beat_marks, hashed, turn_marks
from ecgdl.runs.storage import StoredExperiment

MARKS_FILE = "marks.json"


def write_marks(corpus: Corpus, experiments: Sequence[StoredExperiment]) -> None:
    """Give the file to those experiments on this corpus that lack it. The caller holds the lock."""
    lacking = [each.folder / MARKS_FILE for each in experiments if not (each.folder / MARKS_FILE).exists()]
    if not lacking:
        return
    marks: dict[str, list[str]] = defaultdict(list)
    for index, recording in enumerate(corpus.recordings):
        marks[str(recording.patient)] += [
            hashed("samples", recording.signal_digest),
            *turn_marks(corpus.signal(index)[:, :LEADS_COMPARED]),
            *beat_marks(recording.annotation.beat_samples),
        ]
    content = json_text({patient: " ".join(own) for patient, own in marks.items()})
    for path in lacking:
        write_atomic(path, content)


def read_marks(stored: StoredExperiment, patients: Iterable[str]) -> frozenset[str]:
    """Those of some patients. Empty for an experiment that was last run by release 0.3.0 or earlier."""
    path = stored.folder / MARKS_FILE
    if not path.exists():
        return frozenset()
    try:
        by_patient = json.loads(path.read_bytes())
        return frozenset(mark for patient in patients for mark in by_patient[patient].split())
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged. Delete it and run the study again, which trains nothing.") from error
