"""Write the marks by which `predict` knows the records that the bundled models were trained or chosen on.

    python experiments/holter/marks.py

The data root must hold the folders that records.py names. Run it after either model has been rebuilt.
"""

import json
import warnings
from functools import reduce
from operator import or_

import numpy as np
import wfdb
from records import HOLTERS, TWELVE_LEADS, database, training_strips, vfdb_groups

from ecgdl._support.hashing import file_digest
from ecgdl._support.paths import BEAT_MODEL, HOLTER_MODEL
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import DamagedRecord
from ecgdl.files.atomic import json_text, write_atomic
from ecgdl.inference.provenance import TRAINED_ON_FILE, TrainedOn
from ecgdl.inference.saved import CARD_FILE
from ecgdl.processing.leads import rhythm_lead
from ecgdl.processing.marks import Patterns, turn_marks

# Eleven thousand strips must fit in half a megabyte. CinC 2017 is published at one rate, so an exact mark suffices.
PATTERNS_PER_STRIP = {**dict.fromkeys(TWELVE_LEADS, 2), "cinc2017": 0}
PATTERNS_PER_LEAD = 64  # of a record of vfdb


def of_holters(name: str) -> TrainedOn:
    corpus = load_corpus(database(name))
    return TrainedOn.of(corpus, {recording.patient for recording in corpus.recordings})


def of_strips(name: str) -> TrainedOn:
    """The marks of one lead of each record."""
    dataset, marks, patterns = database(name), set(), []
    for record in training_strips(dataset):
        try:
            signal = dataset.get_signal(record)
        except DamagedRecord:
            continue
        lead_mv = signal.signal_mv[:, rhythm_lead(signal.leads)]
        exact = set(turn_marks(lead_mv[:, None]))  # a very smooth lead has none
        marks |= exact
        patterns.append(Patterns.of(lead_mv, signal.fs).spread(PATTERNS_PER_STRIP[name] if exact else 1))
    return TrainedOn(frozenset(marks), patterns=np.concatenate(patterns))


def of_vfdb() -> TrainedOn:
    """ecgdl has no dataset of that name, so these are read as plain records."""
    records = [wfdb.rdrecord(str(path)) for path in vfdb_groups()]
    marks = frozenset(mark for record in records for mark in turn_marks(record.p_signal.astype(np.float32)))
    patterns = [
        Patterns.of(lead, record.fs).spread(PATTERNS_PER_LEAD) for record in records for lead in record.p_signal.T
    ]
    return TrainedOn(marks, patterns=np.concatenate(patterns))


def main() -> None:
    warnings.simplefilter("ignore")
    holters = {name: of_holters(name) for name in HOLTERS}
    everything = reduce(or_, [*holters.values(), of_vfdb(), *map(of_strips, PATTERNS_PER_STRIP)])
    write_atomic(HOLTER_MODEL / TRAINED_ON_FILE, everything.content())

    write_atomic(BEAT_MODEL / TRAINED_ON_FILE, holters["mitdb"].content())
    card = json.loads((BEAT_MODEL / CARD_FILE).read_bytes())
    card["files"][TRAINED_ON_FILE] = file_digest(BEAT_MODEL / TRAINED_ON_FILE)
    write_atomic(BEAT_MODEL / CARD_FILE, json_text(card))


if __name__ == "__main__":
    main()
