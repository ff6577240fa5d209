"""QRS detectors against the cardiologists' beats of MIT-BIH and svdb, matched within 150 ms.

    python benchmarks/qrs.py [--data DIR] [--detectors ecgdl sleepecg ...]

ecgdl's detector was chosen and tuned on DS1 alone. Ventricular flutter is left out, as is customary.
The NeuroKit2 rows need `pip install neurokit2`. Prints Markdown.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import sleepecg
import wfdb
from wfdb.processing import xqrs_detect

from ecgdl._support.paths import data_root
from ecgdl.datasets.mitdb import DS1, DS2
from ecgdl.files.wfdb_annotations import BEAT_SYMBOLS
from ecgdl.processing.events import EventCounts, count_events
from ecgdl.processing.leads import rhythm_lead
from ecgdl.processing.qrs import detect_qrs
from ecgdl.processing.quality import find_beats

Detector = Callable[[np.ndarray, float], np.ndarray]
GROUPS = {
    "DS1": lambda record: record.name in DS1,
    "DS2": lambda record: record.name in DS2,
    "MIT-BIH": lambda record: record.database == "mitdb",
    "svdb": lambda record: record.database == "svdb",
}


@dataclass(frozen=True, eq=False)
class Record:
    database: str
    name: str
    lead_mv: np.ndarray
    fs: float
    beats: np.ndarray
    flutter_edges: np.ndarray

    def outside_flutter(self, samples: np.ndarray) -> np.ndarray:
        return samples[np.searchsorted(self.flutter_edges, samples) % 2 == 0]


def neurokit(method: str, lead_mv: np.ndarray, fs: float) -> np.ndarray:
    import neurokit2

    if method != "khamis2016":  # which does its own filtering
        lead_mv = neurokit2.ecg_clean(lead_mv, sampling_rate=fs, method=method)
    return neurokit2.ecg_findpeaks(lead_mv, sampling_rate=fs, method=method)["ECG_R_Peaks"]


DETECTORS: dict[str, Detector] = {
    "sleepecg": sleepecg.detect_heartbeats,
    "xqrs": partial(xqrs_detect, verbose=False),
    **{f"nk-{name}": partial(neurokit, name) for name in ("neurokit", "elgendi2013", "khamis2016")},
    "ecgdl": detect_qrs,
    "ecgdl+quality": lambda lead_mv, fs: find_beats(lead_mv, fs).samples,
}


def read_records(root: Path) -> Iterator[Record]:
    for database in ("mitdb", "svdb"):
        for header in sorted((root / database).glob("*.hea")):
            path = str(header.with_suffix(""))
            record, marks = wfdb.rdrecord(path), wfdb.rdann(path, "atr")
            lead_mv = np.ascontiguousarray(record.p_signal[:, rhythm_lead(record.sig_name)])
            beats, edges = (marks.sample[np.isin(marks.symbol, kind)] for kind in (BEAT_SYMBOLS, ["[", "]"]))
            yield Record(database, header.stem, lead_mv, record.fs, beats, edges)


def measure(detector: Detector, records: list[Record]) -> list[str]:
    detector(records[0].lead_mv[:10_000], records[0].fs)  # imports are not timed
    totals, seconds = dict.fromkeys(GROUPS, EventCounts()), 0.0
    for record in records:
        started = time.process_time()
        peaks = np.asarray(detector(record.lead_mv, record.fs), np.int64)
        seconds += time.process_time() - started
        counts = count_events(record.outside_flutter(record.beats), record.outside_flutter(peaks), record.fs)
        totals |= {name: totals[name] + counts for name, holds in GROUPS.items() if holds(record)}
    days = sum(len(record.lead_mv) / record.fs for record in records) / 86_400
    shares = [f"{100 * part.sensitivity:.2f} / {100 * part.positive_predictivity:.2f}" for part in totals.values()]
    return [*shares, f"{seconds / days:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder that holds mitdb and svdb")
    parser.add_argument("--detectors", nargs="+", choices=DETECTORS, default=list(DETECTORS))
    arguments = parser.parse_args()
    records = list(read_records(data_root(arguments.data)))
    if not records:
        parser.error("no records found: run `ecgdl download mitdb`, or give --data")
    for name, holds in GROUPS.items():
        beats = [len(record.outside_flutter(record.beats)) for record in records if holds(record)]
        print(f"{name}: {len(beats)} records, {sum(beats):,} beats")
    print(f"\n| Se / +P, % | {' | '.join(GROUPS)} | CPU seconds for 24 h |\n|{'---|' * (len(GROUPS) + 2)}")
    for name in arguments.detectors:
        print(f"| {name} | {' | '.join(measure(DETECTORS[name], records))} |", flush=True)


if __name__ == "__main__":
    main()
