"""The noise records of the MIT-BIH Noise Stress Test Database."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from ecgdl.datasets.base import Dataset
from ecgdl.datasets.download import Release, download_files
from ecgdl.datasets.folder import Files
from ecgdl.datasets.physionet import PHYSIONET
from ecgdl.datasets.values import Annotation, Signal
from ecgdl.errors import DamagedRecord, InputError, some, unknown
from ecgdl.files.signals.wfdb import WFDBSignal

KINDS = {"bw": "baseline wander", "em": "electrode motion", "ma": "muscle noise"}
# These records play about ten minutes of noise over and over, so their second half is no new noise.
REPEATING = ("bw", "em")
SNR_LIMITS_DB = (-30, 60)
_SHORTEST_S = 4


def checked_kinds(name: str, given: object) -> list[str]:
    """One kind of noise or a list of them, in the order of `KINDS`."""
    listed = given if isinstance(given, list | tuple) else [given]
    kinds = [str(kind).strip().lower() for kind in listed]
    if not kinds:
        raise InputError(f"{name}: the list of noise is empty. Name at least one of {some(KINDS)}.")
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"{name}: {unknown('noise', kind, KINDS)}")
    return [kind for kind in KINDS if kind in kinds]


def repetition_note(model: str, trained_on: Sequence[str], tested_on: Sequence[str]) -> str | None:
    """A caution, if a model is tested on noise that its training has in effect heard."""
    heard = [kind for kind in REPEATING if kind in trained_on and kind in tested_on]
    if not heard:
        return None
    return (
        f"Where {model} is both trained and tested with {' or '.join(heard)}, its scores under that noise may be "
        "optimistic, since the second half of that record of nstdb repeats the first."
    )


@dataclass(frozen=True, eq=False)
class NoiseHalf:
    """Half of a noise record: (samples, channels) values with a mean of zero, at `fs` Hz. Their unit plays no part."""

    kind: str
    samples: np.ndarray
    fs: float


class NoiseRecords(Dataset):
    """Half an hour each of three kinds of noise, in two channels. They hold no ECG, so no study is run on them."""

    name = "nstdb"
    title = "MIT-BIH Noise Stress Test Database"
    licence = "ODC-By 1.0"
    citation = (
        "Moody GB, Muldrow WE, Mark RG. A noise stress test for arrhythmia detectors. "
        f"Computers in Cardiology 11:381-384 (1984). {PHYSIONET}"
    )

    def records(self) -> list[str]:
        return list(self._headers())

    def get_signal(self, record: str) -> Signal:
        file = WFDBSignal(self._headers()[record])
        first = file.channels[0]
        return Signal(file.read_channels(range(len(file.channels)), 0, first.n_samples), first.fs)

    def get_annotation(self, record: str) -> Annotation:
        return Annotation()

    def is_present(self) -> bool:
        return set(self.only_records or KINDS) <= set(self.records())

    def download_size(self) -> str:
        return "6 MB"

    def download(self) -> None:
        download_files(Release(self.name, "1.0.0", rf"({'|'.join(KINDS)})\.(hea|dat)"), self.folder, self.layout())

    def layout(self) -> str:
        return "bw.hea, bw.dat, em.hea, em.dat, ma.hea and ma.dat"

    def halves(self, kinds: Sequence[str], use: Literal["training", "stress"]) -> list[NoiseHalf]:
        """The first half of each record for training, or the second for the stress test.

        Nothing else reads the records, and they are cut before any filter runs, so the two uses share no sample.
        """
        halves = []
        for kind in kinds:
            whole = self._read(kind)
            middle = len(whole.signal_mv) // 2
            half = whole.signal_mv[:middle] if use == "training" else whole.signal_mv[middle:]
            if not np.isfinite(half).all() or not np.ptp(half, axis=0).all():
                raise self._unusable(kind, "it has missing samples, or a constant channel")
            halves.append(NoiseHalf(kind, half - half.mean(axis=0, dtype=np.float64).astype(np.float32), whole.fs))
        return halves

    def _read(self, kind: str) -> Signal:
        if kind not in self.records():
            raise self._unusable(kind, f"{kind}.hea or {kind}.dat is missing")
        try:
            whole = self.get_signal(kind)
        except DamagedRecord as damage:
            raise self._unusable(kind, str(damage)) from damage
        if len(whole.signal_mv) < _SHORTEST_S * whole.fs:
            raise self._unusable(kind, f"it lasts under {_SHORTEST_S} s")
        return whole

    def _unusable(self, kind: str, cause: str) -> InputError:
        return InputError(
            f"The noise record '{kind}' in {self.folder} cannot be used: {cause}. `ecgdl download nstdb` fetches it."
        )

    def _headers(self) -> dict[str, Path]:
        files = Files(self.folder)
        found = {kind: files.named(f"{kind}.hea") for kind in KINDS}
        return {kind: header for kind, header in found.items() if header and header.with_suffix(".dat").is_file()}
