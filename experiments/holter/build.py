"""Train the Holter model that comes with ecgdl, and the three twins that its scores come from.

    python experiments/holter/build.py [--work results/holter]

The patients are dealt into three groups. Twin 0 is trained in the same way as the bundled model, but without group 0,
and so on. All four take about an hour of one core, and a stopped call goes on from the last finished network.
The data root must hold the folders that records.py names, and nstdb. Run marks.py and scores.py after it.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import warnings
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
from sequences import all_runs
from small_networks import train_small_networks

from ecgdl._own_code.values import digest
from ecgdl._support.paths import HOLTER_MODEL
from ecgdl._support.version import __version__
from ecgdl.datasets.nstdb import NoiseRecords
from ecgdl.inference.holter.model import ABOUT_FILE, NETWORK_FILES, SMALL_NETWORKS_FILE

SEED = 0
BUNDLED = "bundled"
DETECTOR_FILE, LABELLER_FILE = NETWORK_FILES
VFDB_CREDIT = {
    "title": "MIT-BIH Malignant Ventricular Ectopy Database",
    "licence": "ODC-By 1.0",
    "citation": "Greenwald SD. Development and analysis of a ventricular fibrillation detector. MS thesis, MIT (1986).",
}


def build(work: Path) -> None:
    records = all_records(work)
    left_out = {**{work / str(group): group for group in range(GROUPS)}, work / BUNDLED: None}
    for folder, group in left_out.items():
        if not (folder / DETECTOR_FILE).exists():
            keras.utils.set_random_seed(SEED)
            own = [record for record in records if record.group != group]
            _export(train_detector(own, SEED), folder / DETECTOR_FILE)

    runs = all_runs(records, [work / str(group) / DETECTOR_FILE for group in range(GROUPS)], work, SEED)
    for folder, group in left_out.items():
        if not (folder / LABELLER_FILE).exists():
            keras.utils.set_random_seed(SEED)
            own = [run for run in runs if run.group != group]
            _export(train_labeller(own, all_scripts(work), SEED), folder / LABELLER_FILE)
        if not (folder / SMALL_NETWORKS_FILE).exists():
            small_networks = train_small_networks(folder / DETECTOR_FILE, group, work, SEED)
            (folder / SMALL_NETWORKS_FILE).write_text(json.dumps(small_networks) + "\n", encoding="utf-8")
        about = _about([record for record in records if record.group != group])
        (folder / ABOUT_FILE).write_text(json.dumps(about, indent=2) + "\n", encoding="utf-8")
    for file in (*NETWORK_FILES, SMALL_NETWORKS_FILE, ABOUT_FILE):
        shutil.copyfile(work / BUNDLED / file, HOLTER_MODEL / file)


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
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("results/holter"))
    warnings.simplefilter("ignore")
    build(parser.parse_args().work)


if __name__ == "__main__":
    main()
