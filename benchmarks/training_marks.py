"""How many recordings the Holter model takes for its training records: those that are, and those that are not.

    python benchmarks/training_marks.py

The data root must hold the folders that are named below.
"""

import warnings

from ecgdl import load_model
from ecgdl._support.paths import data_root
from ecgdl.datasets import DATASETS
from ecgdl.errors import DamagedRecord
from ecgdl.processing.resample import resample

MOST_RECORDS, LONGEST_S, OTHER_FS = 100, 300, 250
# The dataset that reads each folder. The model has not met the last.
FOLDERS = {
    "mitdb": "mitdb",
    "svdb-39": "svdb",
    "vfdb-11": "wfdb",
    "ptbxl-21799": "ptbxl",
    "arr10000-1194": "arr10000",
    "cinc2017": "cinc2017",
    "cpsc2018_wfdb": "cpsc2018",
}


def main() -> None:
    warnings.simplefilter("ignore")
    trained_on = load_model().trained_on
    print(f"| Folder | Records | Recognised | At {OTHER_FS} Hz |\n|---|--:|--:|--:|")
    for folder, name in FOLDERS.items():
        dataset = DATASETS[name](data_root() / folder)
        read = as_they_are = resampled = 0
        records = dataset.records()
        if name == "ptbxl":  # it learnt from every tenth record of folds 1 to 8, among others
            records = [each for each in records if int(each) % 10 == 0 and dataset.get_metadata(each)["fold"] <= 8]
        for record in records[:MOST_RECORDS]:
            try:
                signal = dataset.get_signal(record)
            except DamagedRecord:
                continue
            leads = signal.signal_mv[: round(LONGEST_S * signal.fs)]
            read += 1
            as_they_are += trained_on.knows(leads, signal.fs)
            resampled += trained_on.knows(resample(leads, signal.fs, OTHER_FS), OTHER_FS)
        print(f"| {folder} | {read} | {as_they_are} | {resampled} |", flush=True)


if __name__ == "__main__":
    main()
