"""Train the Holter model that comes with ecgdl, and the three twins that its scores come from.

    python experiments/holter/build.py [bundled | 0 | 1 | 2 ...] [--work results/holter]

The patients are dealt into three groups. Twin 0 is trained in the same way as the bundled model, but without group 0,
and so on. Each takes about a quarter of an hour of one core, and a stopped call goes on from the last finished network.
The data root must hold the folders that records.py names, and nstdb. Run small_networks.py after it.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

os.environ["KERAS_BACKEND"] = "jax"

import keras
import numpy as np
from beat_labels import NORMAL, SVEB, VEB
from detector import STEPS as DETECTOR_STEPS
from detector import train_detector
from labeller import STEPS as LABELLER_STEPS
from labeller import train_labeller
from networks import Detector, Labeller
from records import GROUPS, Record, all_records, database, vfdb_groups
from scripts import all_scripts
from sequences import runs_of

from ecgdl._own_code.values import digest
from ecgdl._support.onnx_session import OnnxFunction
from ecgdl._support.paths import HOLTER_MODEL
from ecgdl._support.version import __version__
from ecgdl.datasets.nstdb import NoiseRecords
from ecgdl.inference.holter.model import ABOUT_FILE, NETWORK_FILES

SEED = 0
BUNDLED = "bundled"
VFDB_CREDIT = {
    "title": "MIT-BIH Malignant Ventricular Ectopy Database",
    "licence": "ODC-By 1.0",
    "citation": "Greenwald SD. Development and analysis of a ventricular fibrillation detector. MS thesis, MIT (1986).",
}


def build(name: str, work: Path) -> None:
    records = [record for record in all_records(work) if str(record.group) != name]
    folder = work / name
    detector_file, labeller_file = (folder / file for file in NETWORK_FILES)
    if not detector_file.exists():
        keras.utils.set_random_seed(SEED)
        _export(train_detector(records, SEED), detector_file)
    if not labeller_file.exists():
        runs = list(runs_of(records, OnnxFunction(detector_file.read_bytes()), SEED))
        keras.utils.set_random_seed(SEED)
        _export(train_labeller(runs, all_scripts(work), SEED), labeller_file)
    (folder / ABOUT_FILE).write_text(json.dumps(_about(records), indent=2) + "\n", encoding="utf-8")
    if name == BUNDLED:
        for file in (*NETWORK_FILES, ABOUT_FILE):
            shutil.copyfile(folder / file, HOLTER_MODEL / file)


def _export(network: keras.Model, file: Path) -> None:
    weights = file.with_suffix(".weights.h5")
    file.parent.mkdir(parents=True, exist_ok=True)
    network.save_weights(weights)
    command = [sys.executable, Path(__file__).with_name("conversion.py"), file.stem, weights, file]
    subprocess.run(command, env={**os.environ, "KERAS_BACKEND": "tensorflow"}, check=True)


def _about(records: Sequence[Record]) -> dict[str, object]:
    counts = Counter(record.database for record in records)
    datasets = [*map(database, (*counts, "ltafdb")), NoiseRecords()]
    allowed = np.concatenate([record.allowed for record in records if len(record.peaks)])
    class_counts = {name: int((allowed == kind).sum()) for name, kind in (("N", NORMAL), ("SVEB", SVEB), ("VEB", VEB))}
    credit = [{"title": each.title, "licence": each.licence, "citation": each.citation} for each in datasets]
    return {
        "model": "ecgdl's Holter model",
        "dataset": ", ".join([*(each.name for each in datasets), "vfdb"]),
        "records": {**counts, "vfdb": len(vfdb_groups())},
        "credit": [*credit, VFDB_CREDIT],
        "synthetic": False,
        "patients": {"train": _patients(records), "val": 0},
        "class_counts": {"train": class_counts, "val": dict.fromkeys(class_counts, 0)},
        "uses": [],
        "fit": {"parameters": Detector().count_params() + Labeller().count_params()},
        "training": {"detector_steps": DETECTOR_STEPS, "labeller_steps": LABELLER_STEPS},
        "data_fingerprint": digest([[record.database, record.name, len(record.signal_mv)] for record in records]),
        "seed": SEED,
        "versions": {"ecgdl": __version__, "keras": keras.__version__},
    }


def _patients(records: Sequence[Record]) -> int:
    """Of the databases that name theirs."""
    datasets = {name: database(name) for name in {record.database for record in records}}
    patients = {(record.database, datasets[record.database].get_patient(record.name)) for record in records}
    return sum(patient is not None for _, patient in patients)


def main() -> None:
    names = [*map(str, range(GROUPS)), BUNDLED]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(names)}; by default all")
    parser.add_argument("--work", type=Path, default=Path("results/holter"))
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"no model is called {', '.join(unknown)}")
    for name in options.names or names:
        build(name, options.work)


if __name__ == "__main__":
    main()
