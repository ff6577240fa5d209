"""Feed spoiled text and EDF files to their parsers. Each must be read, or refused with an `InputError`.

    python benchmarks/fuzz_signals.py [--minutes 3] [--seed 0] [--keep DIR]

The files are those of the tests, with bytes, cells, lines and header fields changed at random. A warning from a library
counts as a failure too. The minutes are of CPU time. Prints the counts, and exits with 1 if anything failed.
"""

import argparse
import re
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.files.signals.opening import open_ecg

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.files.edf_files import edf_bytes
from tests.files.known_ecg import ecg_mv
from tests.files.random_layouts import random_export
from tests.files.test_device_exports import EXPORTS

ODD_TEXTS = (
    *("", " ", "0", "-1", "1e308", "1e-320", "1e999", "-inf", "nan", "9" * 30, "99999999", "0.000001", "1.2.3", "1,0"),
    *(",", ";", "\t", "|", '"', "'", "\n", "\r", "\0", "#", "# ", "{", "[", "(", ":", "-", "e", "\u0663", "\u00b2"),
    *("Hz", " kHz", "mV", "ms", "time", "ECG", "fs=", "25:61:61", "0:0.0", "31/02/0000 ", " PM", "+99:99", "null"),
)
_TOKEN = re.compile(rb"[\w.]+")


def sound_files() -> dict[str, list[bytes]]:
    texts = [make().text.encode() for make in EXPORTS.values()]
    texts += [random_export(seed).content for seed in range(30)]
    signals = {"Resp": (10, np.zeros(60)), "ECG": (100, ecg_mv(100, 6))}
    onsets = (None, np.arange(6), np.array([0, 1, 2, 7, 8, 9]))
    edfs = [edf_bytes(signals, onsets_s=onsets_s, bdf=bdf) for onsets_s in onsets for bdf in (False, True)]
    return {".csv": texts, ".edf": edfs}


def spoiled_text(content: bytes, rng: np.random.Generator) -> bytes:
    lines = content.split(b"\n")[: rng.choice([2, 8, 20, 100, 1200])]
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(min(len(lines), rng.choice([4, 14, len(lines)])))
        odd, line, change = str(rng.choice(ODD_TEXTS)).encode(), lines[at], rng.integers(7)
        tokens = list(_TOKEN.finditer(line))
        if change <= 1 and tokens:
            token = tokens[rng.integers(len(tokens))]
            lines[at] = line[: token.start()] + odd + line[token.end() :]
        elif change == 2:
            place = rng.integers(len(line) + 1)
            lines[at] = line[:place] + (odd if rng.random() < 0.8 else rng.bytes(2)) + line[place + rng.integers(3) :]
        elif change == 3:
            lines[at:at] = [line] * rng.choice([1, 10, 100])
        elif change == 4:
            del lines[at + 1 : at + rng.choice([2, 10, 100])]
        elif change == 5:
            lines[at:] = lines[at:][::-1] if rng.random() < 0.5 else [line[: len(line) // 2] for line in lines[at:]]
        elif line:
            old = bytes([line[rng.integers(len(line))]])
            lines = [each.replace(old, odd) for each in lines]
    return b"\n".join(lines)


def spoiled_edf(content: bytes, rng: np.random.Generator) -> bytes:
    data = bytearray(content)
    onsets = [found.start() for found in re.finditer(rb"\+\d\x14", content)]
    for _ in range(rng.integers(1, 4)):
        odd, change = str(rng.choice(ODD_TEXTS)).encode(), rng.integers(6)
        if change <= 2:
            at = 8 * rng.choice([rng.integers(21, 32), rng.integers(32, 128)])
            data[at : at + 8] = odd[:8].ljust(8)
        elif change == 3 and onsets:
            at = rng.choice(onsets) + 1
            data[at : at + len(odd) + 1] = odd + b"\x14"
        elif change == 4:
            data[rng.integers(len(data))] = rng.integers(256)
        else:
            data = data[: rng.integers(len(data)) + 1] if rng.random() < 0.5 else data + rng.bytes(rng.integers(600))
    return bytes(data)


def outcome(path: Path, settings: dict) -> str:
    try:
        leads = open_ecg(path, **settings)
        for start in (0, leads.n_samples // 2, max(leads.n_samples - 1000, 0)):
            assert leads.read(start, start + 1000).shape == (min(1000, leads.n_samples - start), len(leads.leads))
    except InputError:
        return "refused"
    return "read"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the first file of each failure")
    options = parser.parse_args()
    files, rng = sound_files(), np.random.default_rng(options.seed)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", EcgdlWarning)
    counts: Counter[str] = Counter()
    failures, longest_s = set(), 0.0
    end = time.process_time() + 60 * options.minutes
    with tempfile.TemporaryDirectory() as folder:
        while (started := time.process_time()) < end:
            suffix, spoil = (".csv", spoiled_text) if rng.random() < 0.7 else (".edf", spoiled_edf)
            path = Path(folder) / f"spoiled{suffix}"
            path.write_bytes(spoil(files[suffix][rng.integers(len(files[suffix]))], rng))
            settings = [{}, {"units": "mV"}, {"fs": 250, "units": "mV"}, {"lead": "ECG"}][rng.integers(4)]
            try:
                counts[f"{suffix} {outcome(path, settings)}"] += 1
            except Exception as error:
                counts[f"{suffix} FAILED"] += 1
                frame = [frame for frame in traceback.extract_tb(error.__traceback__) if "ecgdl" in frame.filename][-1:]
                place = "".join(f"{Path(each.filename).name}-{each.lineno}" for each in frame)
                if place not in failures:
                    print(f"{place}, with {settings}: {error!r:.200}", flush=True)
                    if options.keep:
                        (options.keep / f"{place}{suffix}").write_bytes(path.read_bytes())
                failures.add(place)
            longest_s = max(longest_s, time.process_time() - started)
    print(", ".join(f"{name}: {count:,}" for name, count in sorted(counts.items())) + f"; longest {longest_s:.1f} s")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
