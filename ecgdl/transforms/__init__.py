"""Recordings to labelled segments."""

from ecgdl.transforms.base import Cuts, Transform
from ecgdl.transforms.beats import Beats
from ecgdl.transforms.episodes import Episodes
from ecgdl.transforms.labelled import LabelledRecord, count_labels
from ecgdl.transforms.segments import Segments, segment
from ecgdl.transforms.sequence import Sequence
from ecgdl.transforms.windows import Windows

__all__ = [
    "Beats",
    "Cuts",
    "Episodes",
    "LabelledRecord",
    "Segments",
    "Sequence",
    "Transform",
    "Windows",
    "count_labels",
    "segment",
]
