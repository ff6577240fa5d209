"""Files to recordings and annotations: ten public databases, a generator, and a user's own data."""

from ecgdl.datasets.base import Dataset
from ecgdl.datasets.mitdb import MITBIHArrhythmia
from ecgdl.datasets.physionet import PhysioNetDataset
from ecgdl.datasets.values import Annotation, HoldoutSplit, Signal

DATASETS: dict[str, type[Dataset]] = {dataset.name: dataset for dataset in (MITBIHArrhythmia,)}

__all__ = ["Annotation", "Dataset", "HoldoutSplit", "MITBIHArrhythmia", "PhysioNetDataset", "Signal"]
