"""Time and memory of bench-ptbxl on a generated database of PTB-XL's size.

    python benchmarks/ptbxl_scale.py [--model resnet1d_wang] [--task ptbxl-all] [--epochs 1]

It writes 21,799 twelve-lead records at 100 Hz in PTB-XL's own layout, and runs the bundled config on them. Signals
and statements are random, so the scores mean nothing. It needs 1.7 GB of temporary disk space. Private memory leaves
out the pages of the memory-mapped cache, which the system shares and takes back at will. Needs Linux.
"""

import argparse
import json
import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from scale import sampling

from ecgdl import Study
from ecgdl.labels import LabelDictionary
from ecgdl.report import write_report

RECORDS, PATIENTS, FOLDS = 21_799, 18_869, 10
FS, SAMPLES, UNITS_PER_MV = 100, 1000, 1000
LEADS = ("I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6")
NORMAL_SHARE = 0.44
DIAGNOSES = 44  # the dictionary lists these statements first


def random_signal_mv(random: np.random.Generator, fs: int = FS) -> np.ndarray:
    """Ten seconds of regular beats of a QRS complex and a T wave, with noise, shaped (samples, leads)."""
    since_beat_s = (np.arange(10 * fs) / fs + random.uniform(0, 1)) % random.uniform(0.6, 1.1)
    qrs = np.exp(-(((since_beat_s - 0.1) / 0.02) ** 2))
    t_wave = np.exp(-(((since_beat_s - 0.4) / 0.06) ** 2))
    beats = np.outer(qrs + 0.25 * t_wave, random.normal(0.5, 0.8, len(LEADS)))
    return beats + random.normal(0, 0.02, beats.shape)


def write_record(stem: Path, signal_mv: np.ndarray) -> None:
    """A WFDB header and its file of 16-bit samples. The wfdb library would take minutes for so many."""
    samples = np.round(signal_mv * UNITS_PER_MV).astype("<i2")
    checksums = samples.sum(axis=0) % 2**16
    lines = [f"{stem.name} {len(LEADS)} {FS} {SAMPLES}"]
    for lead, first, checksum in zip(LEADS, samples[0], checksums, strict=True):
        lines.append(f"{stem.name}.dat 16 {UNITS_PER_MV:.1f}(0)/mV 16 0 {first} {checksum} 0 {lead}")
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_suffix(".hea").write_text("\n".join(lines) + "\n")
    stem.with_suffix(".dat").write_bytes(samples.tobytes())


def random_statements(random: np.random.Generator, known: list[str]) -> dict[str, float]:
    """A record's `scp_codes`: normal or with two diagnoses, and one statement on form or rhythm."""
    diagnoses = ["NORM"] if random.random() < NORMAL_SHARE else random.choice(known[:DIAGNOSES], 2).tolist()
    return dict.fromkeys([*diagnoses, str(random.choice(known[DIAGNOSES:]))], 100.0)


def write_database(folder: Path, records: int) -> None:
    random = np.random.default_rng(0)
    statements = list(LabelDictionary.bundled().mapping("ptbxl"))
    rows = []
    for ecg_id in range(1, records + 1):
        patient = ecg_id % PATIENTS
        name = f"records100/{ecg_id // 1000 * 1000:05d}/{ecg_id:05d}_lr"
        write_record(folder / name, random_signal_mv(random))
        rows.append(
            {
                "ecg_id": ecg_id,
                "patient_id": float(patient),
                "age": float(20 + patient % 70),
                "sex": patient % 2,
                "scp_codes": random_statements(random, statements),
                "strat_fold": patient % FOLDS + 1,
                "filename_lr": name,
            }
        )
    pd.DataFrame(rows).to_csv(folder / "ptbxl_database.csv", index=False)


@contextmanager
def timed(step: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    print_row(step, time.perf_counter() - started)


def print_row(step: str, seconds: float) -> None:
    print(f"| {step} | {seconds:.1f} |", flush=True)


def measure(study: Study, out: Path) -> None:
    print("| Step | Seconds |\n|---|--:|")
    with sampling(out) as samples:
        with timed("Reading the files, the first time"):
            study.plan()
        with timed("Reading them from the cache"):
            study.plan()
        with timed("A run without figures, from the cache"):
            result = study.run(out, report=False)
        if result.failures:
            raise SystemExit("\n".join(result.failures.values()))
        for fold in sorted(out.glob("experiments/*/fold-00")):
            facts = json.loads((fold / "fold.json").read_text())
            print_row("Of that, loading Keras and compiling", facts["compile_s"])
            for epoch in pd.read_csv(fold / "history.csv").itertuples():
                print_row(
                    f"Of that, epoch {epoch.epoch}{' (with compiling)' if epoch.epoch == 1 else ''}", epoch.seconds
                )
            print_row("Of that, predicting folds 9 and 10", facts["predict_s"])
        with timed("The report with its figures"):
            write_report(out)
    _, main_gb, worker_gb = map(max, zip(*samples, strict=True))
    print(f"\nPeak private memory: {main_gb:.2f} GB in the main process, and {worker_gb:.2f} GB in the worker.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--model", help="As in a config. By default, the config's.")
    parser.add_argument("--task", help="Such as ptbxl-all. By default, the config's.")
    parser.add_argument("--epochs", type=int, help="By default, the config's.")
    parser.add_argument("--records", type=int, default=RECORDS, help="Fewer, for a quick try.")
    options = parser.parse_args()
    changes = {"model": options.model, "task": options.task, "training.epochs": options.epochs, "seed": 0}
    overrides = [f"{key}={value}" for key, value in changes.items() if value is not None]

    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["ECGDL_DATA"], os.environ["ECGDL_CACHE"] = str(folder / "data"), str(folder / "cache")
        study = Study.from_config("bench-ptbxl", overrides)
        write_database(folder / "data" / "ptbxl", options.records)
        measure(study, folder / "run")


if __name__ == "__main__":
    main()
