"""How often a channel of a real ECG is refused as "not an ECG", and how often another signal is taken for one.

    python benchmarks/ecg_choice.py DATA/mitdb DATA/svdb DATA/cinc2017 DATA/ptbxl DATA/arr10000_wfdb

Each folder holds WFDB records. A channel is judged twice: in its record under its own name, and alone with no name,
so that only its samples speak. Flat channels are counted apart, and so are the records that CinC 2017 labels as noise
and the leads that PTB-XL notes as noisy. Every fourth record may be used to set thresholds, so those are shown apart.
The other signals are synthetic, and have no names. Prints Markdown.
"""

import argparse
import csv
import sys
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from ecgdl.errors import DamagedRecord
from ecgdl.files.signals import choice, evidence
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.opening import open_file

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.files.other_signals import OTHER_SIGNALS

COLUMNS = ("Channels", "Flat", "Labelled as noise", "Refused, named", "Refused, unnamed")
DRAWS = 100  # of each other signal


def noisy_records(folder: Path) -> set[str]:
    names = set()
    for path in folder.glob("REFERENCE-v3.csv"):
        names |= {name for name, label in csv.reader(path.read_text().splitlines()) if label == "~"}
    for path in folder.glob("ptbxl_database.csv"):
        for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines()):
            if any(row[fault].strip() for fault in ("static_noise", "burst_noise", "electrodes_problems")):
                names |= {Path(row["filename_lr"]).name, Path(row["filename_hr"]).name}
    return names


def taken_by_name(file: SignalFile) -> tuple[int, ...]:
    try:
        return choice.ecg_channels(file, None).indices
    except DamagedRecord:
        return ()


def count_refusals(folder: Path, only_fourth: bool, verbose: bool) -> dict[str, Counter[str]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    noisy = noisy_records(folder)
    for number, path in enumerate(sorted(folder.rglob("*.hea"))):
        if only_fourth and number % 4:
            continue
        count = counts["the others" if number % 4 else "every fourth"]
        try:
            file = open_file(path)
        except DamagedRecord as damage:
            print(f"Left out: {damage}", file=sys.stderr)
            continue
        taken = taken_by_name(file)
        for index, channel in enumerate(file.channels):
            count["Channels"] += 1
            look = evidence.examine(file, index, channel.fs)
            if look.verdict == evidence.FLAT:
                count["Flat"] += 1
            elif path.stem in noisy:
                count["Labelled as noise"] += 1
            else:
                count["Refused, named"] += index not in taken
                count["Refused, unnamed"] += not look.has_beats
                if verbose and not (look.has_beats and index in taken):
                    print(f"{path} {channel.name}: {look.verdict}; taken by name: {index in taken}", file=sys.stderr)
    return counts


def print_other_signals() -> None:
    print("\n| Synthetic signal | Tried | Taken for an ECG | Of those, with a warning |\n|---|---|---|---|")
    for name, make in OTHER_SIGNALS.items():
        verdicts: Counter[str] = Counter()
        for seed in range(DRAWS):
            rng = np.random.default_rng(seed)
            fs, seconds = int(rng.choice([100, 130, 256, 500, 1000])), int(rng.choice([10, 30, 60]))
            values = make(np.arange(seconds * fs) / fs, rng)
            verdicts[evidence.judge(np.split(values, seconds // 10), fs).verdict] += 1
        clear, faint = verdicts[evidence.CLEAR], verdicts[evidence.FAINT]
        print(f"| {name} | {DRAWS} | {clear + faint} | {faint} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--only-fourth", action="store_true", help="judge only the records for setting thresholds")
    parser.add_argument("--verbose", action="store_true", help="name each refused channel")
    options = parser.parse_args()
    print(f"| Database | Records | {' | '.join(COLUMNS)} |\n|---|---|{'---|' * len(COLUMNS)}")
    for folder in options.folders:
        for part, count in count_refusals(folder, options.only_fourth, options.verbose).items():
            print(f"| {folder.name} | {part} | {' | '.join(f'{count[column]:,}' for column in COLUMNS)} |", flush=True)
    print_other_signals()


if __name__ == "__main__":
    main()
