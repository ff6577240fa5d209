"""Writes the synthetic records of this folder, and the run folder of each study. It was run once, with 0.3.0."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
import yaml

from ecgdl import Study

RNG = np.random.default_rng(0)
FOLDS = {"name": "inter-patient", "folds": 3}


def table(path, **settings):
    return {"name": "table", "path": path, "fs": 100, "units": "uV", **settings}


def across(test):
    return {"name": "cross-database", "test": test}


STUDIES = {
    "sound": (table("first", lead="I"), across(table("others", lead="I"))),
    "namesakes": (table("first"), across(table("second"))),
    "lead": (table("first", lead="I"), across(table("others"))),
    "copies": (table("copied"), FOLDS),
    "column": (table("mrn"), FOLDS),
    "pooled": ({"name": "beat-rows", "path": "rows", "fs": 100, "units": "mV"}, FOLDS),
    "holdout": ({"name": "mitdb", "path": "mitdb"}, "holdout"),
}


def write_table(folder, patients, column="patient", signals=None):
    Path(folder).mkdir()
    files = [f"{folder}{index}.csv" for index in range(len(patients))]
    for index, file in enumerate(files):
        signal = RNG.integers(-300, 300, (250, 2)) if signals is None else signals[index]
        pd.DataFrame(signal, columns=["I", "II"]).to_csv(Path(folder) / file, index=False)
    labels = np.resize(["well", "ill"], len(files))
    pd.DataFrame({"file": files, "label": labels, column: patients}).to_csv(Path(folder) / "index.csv", index=False)


def write_records():
    write_table("first", [f"p{number}" for number in range(6)])
    write_table("second", ["p0", "p1"])
    write_table("others", ["q0", "q1"])
    write_table("mrn", [f"m{number // 2}" for number in range(8)], column="MRN")
    originals = list(RNG.integers(-300, 300, (4, 250, 2)))
    write_table("copied", [f"c{number}" for number in range(8)], signals=originals + [2 * each for each in originals])

    Path("rows").mkdir()
    for name in ("train", "test"):
        rows = np.column_stack([RNG.normal(0, 0.05, (12, 100)).cumsum(axis=1).round(2), np.arange(12) % 2])
        pd.DataFrame(rows).to_csv(f"rows/{name}.csv", index=False, header=False)

    Path("mitdb").mkdir()
    for record in ("100", "101", "106", "201", "202"):
        counts = RNG.integers(-20, 20, (1080, 1)).astype(np.int16)
        beats = np.array([200, 500, 800])
        counts[beats] = 300
        scale = {"fmt": ["212"], "adc_gain": [200], "baseline": [0]}
        wfdb.wrsamp(record, 360, ["mV"], ["MLII"], d_signal=counts, comments=["synthetic"], write_dir="mitdb", **scale)
        wfdb.wrann(record, "atr", beats, list("NVN"), write_dir="mitdb")


def write_run(name, dataset, evaluation):
    task, transform = ("form", "beats0.72s") if name == "holdout" else ("labels", "sequence1s")
    config = {"dataset": dataset, "task": task, "transform": transform, "model": "majority", "evaluation": evaluation}
    Path(f"{name}.yaml").write_text(yaml.safe_dump(config, sort_keys=False, default_flow_style=None))
    Study.from_config(f"{name}.yaml").run("whole", jobs=0, report=False)
    shutil.copytree("whole/experiments", f"runs/{name}/experiments", ignore=shutil.ignore_patterns("model"))
    shutil.copy("whole/run.json", f"runs/{name}")
    shutil.rmtree("whole")
    for path in Path("runs", name).glob("experiments/*/manifest.json"):
        path.write_text(path.read_text().replace(f"{Path.cwd()}/", ""))
        assert json.loads(path.read_text())["versions"]["ecgdl"] == "0.3.0"


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    write_records()
    for study, parts in STUDIES.items():
        write_run(study, *parts)
