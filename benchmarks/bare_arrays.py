"""How often real twelve-lead ECGs, saved as bare arrays, get the right lead names and are told from arrays of exams.

    python benchmarks/bare_arrays.py FOLDER... [--records 300]

Each folder holds WFDB records with the twelve standard leads. Records are taken at even steps through it.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from ecgdl.files.signals.exams import has_exams
from ecgdl.files.signals.limb_leads import identify_leads
from ecgdl.files.signals.opening import open_file, open_signal
from ecgdl.files.units import TWELVE_LEADS

STANDARD = list(range(12))
ORDERS = {
    "in the standard order": STANDARD,
    "with aVF before aVL": [0, 1, 2, 3, 5, 4, *range(6, 12)],
    "with the chest leads after II": [0, 1, *range(6, 12), 2, 3, 4, 5],
}
EXAMS_IN_AN_ARRAY = 12


def is_named_rightly(path: Path, signal_mv: np.ndarray, order: list[int]) -> bool:
    np.save(path, signal_mv[:, order])
    file = open_file(path)
    identify_leads(file, None)
    return [channel.name for channel in file.channels] == [TWELVE_LEADS[lead] for lead in order]


def measure(signals: list[np.ndarray], path: Path) -> None:
    right: Counter[str] = Counter()
    rng = np.random.default_rng(0)
    for signal_mv in signals:
        for name, order in ORDERS.items():
            right[f"named rightly {name}"] += is_named_rightly(path, signal_mv, order)
        faulty = signal_mv.copy()
        faulty[:, rng.integers(6)] = rng.normal(0, 0.1, len(faulty))
        right["left in the standard order with noise for a limb lead"] += is_named_rightly(path, faulty, STANDARD)
        np.save(path, signal_mv.T)
        right["taken as one recording with a lead in each row"] += not has_exams(path)
    for name, count in right.items():
        print(f"  {name}: {count} of {len(signals)}")

    length, found = min(map(len, signals)), []
    for first in range(0, len(signals) - EXAMS_IN_AN_ARRAY + 1, EXAMS_IN_AN_ARRAY):
        np.save(path, [signal_mv[:length, 1] for signal_mv in signals[first : first + EXAMS_IN_AN_ARRAY]])
        found.append(has_exams(path))
    print(f"  taken as exams with lead II of {EXAMS_IN_AN_ARRAY} records in the rows: {sum(found)} of {len(found)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--records", type=int, default=300)
    arguments = parser.parse_args()
    for folder in arguments.folders:
        headers = sorted(folder.rglob("*.hea"))
        chosen = headers[:: max(len(headers) // arguments.records, 1)][: arguments.records]
        print(folder.name)
        with tempfile.TemporaryDirectory() as temporary:
            measure([open_signal(header).read() for header in chosen], Path(temporary) / "array.npy")


if __name__ == "__main__":
    main()
