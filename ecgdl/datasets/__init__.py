"""Files to recordings and annotations: eleven public databases, a generator, and a user's own data."""

from ecgdl.datasets.afdb import MITBIHAtrialFibrillation
from ecgdl.datasets.arr10000 import Arr10000
from ecgdl.datasets.base import Dataset
from ecgdl.datasets.beat_rows import BeatRowsDataset
from ecgdl.datasets.cinc2017 import CinC2017
from ecgdl.datasets.cinc2021 import CinC2021
from ecgdl.datasets.combined import Combined
from ecgdl.datasets.cpsc2018 import CPSC2018
from ecgdl.datasets.cpsc2020 import CPSC2020
from ecgdl.datasets.hdf5 import HDF5Dataset
from ecgdl.datasets.incartdb import INCART
from ecgdl.datasets.ltafdb import LongTermAF
from ecgdl.datasets.mitdb import MITBIHArrhythmia
from ecgdl.datasets.physionet import PhysioNetDataset
from ecgdl.datasets.ptbxl import PTBXL
from ecgdl.datasets.svdb import MITBIHSupraventricular
from ecgdl.datasets.synthetic import Synthetic
from ecgdl.datasets.table import TableDataset
from ecgdl.datasets.values import Annotation, HoldoutSplit, Signal
from ecgdl.datasets.wfdb import WFDBDataset

_BUNDLED: list[type[Dataset]] = [
    MITBIHArrhythmia,
    MITBIHSupraventricular,
    INCART,
    MITBIHAtrialFibrillation,
    LongTermAF,
    PTBXL,
    Arr10000,
    CPSC2018,
    CinC2017,
    CinC2021,
    CPSC2020,
    Synthetic,
    WFDBDataset,
    TableDataset,
    HDF5Dataset,
    BeatRowsDataset,
    Combined,
]
DATASETS = {dataset.name: dataset for dataset in _BUNDLED}

__all__ = [
    "CPSC2018",
    "CPSC2020",
    "INCART",
    "PTBXL",
    "Annotation",
    "Arr10000",
    "BeatRowsDataset",
    "CinC2017",
    "CinC2021",
    "Combined",
    "Dataset",
    "HDF5Dataset",
    "HoldoutSplit",
    "LongTermAF",
    "MITBIHArrhythmia",
    "MITBIHAtrialFibrillation",
    "MITBIHSupraventricular",
    "PhysioNetDataset",
    "Signal",
    "Synthetic",
    "TableDataset",
    "WFDBDataset",
]
