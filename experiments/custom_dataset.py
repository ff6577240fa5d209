"""Score a network on a dataset in a format of your own.

    python experiments/custom_dataset.py

The format here is a NumPy archive for each visit of each patient. So that the script runs anywhere, it first
writes such a folder from synthetic ECG. A config names the class as
`dataset: {name: "custom_dataset.py:Visits", path: results/visits}`.
"""

from pathlib import Path

import numpy as np

from ecgdl import Experiment, Training
from ecgdl.datasets import Annotation, Dataset, Signal, Synthetic
from ecgdl.evaluation import InterPatientCV
from ecgdl.models import CNN
from ecgdl.transforms import Beats


class Visits(Dataset):
    """Files named <patient>_<visit>.npz, with `microvolts` at 250 Hz, and the `peaks` and `kinds` of the beats."""

    name = "visits"
    label_map = {"normal": "N", "atrial": "PAC", "ventricular": "PVC"}  # noqa: RUF012
    synthetic = True  # only because of this script's example files

    def records(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.npz"))

    def get_patient(self, record: str) -> str:
        return record.split("_")[0]

    def get_signal(self, record: str) -> Signal:
        with np.load(self.folder / f"{record}.npz") as file:
            return Signal(file["microvolts"] / 1000, fs=250)

    def get_annotation(self, record: str) -> Annotation:
        with np.load(self.folder / f"{record}.npz") as file:
            return Annotation(beat_samples=file["peaks"], beat_labels=file["kinds"])


def write_example_files(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    source = Synthetic(patients=30, duration_s=60)
    for index, record in enumerate(source.records()):
        beats = source.get_annotation(record)
        np.savez(
            folder / f"p{index // 2}_{index % 2}.npz",
            microvolts=source.get_signal(record).signal_mv[:, 0] * 1000,
            peaks=beats.beat_samples,
            kinds=[{"A": "atrial", "V": "ventricular"}.get(symbol, "normal") for symbol in beats.beat_labels],
        )


if __name__ == "__main__":
    write_example_files(Path("results/visits"))
    experiment = Experiment(
        dataset=Visits("results/visits"),
        task="form",
        transform=Beats(0.72),
        classifier=CNN(),
        evaluation=InterPatientCV(folds=3),
        training=Training(epochs=10, batch_size=32, learning_rate=1e-3, class_weights="balanced"),
    )
    experiment.run("results/custom-dataset", report=False)
    print(f"Macro F1 on synthetic data: {experiment.evaluate().macro_f1_pooled:.3f}")
