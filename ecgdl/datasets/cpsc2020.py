"""The training set of the China Physiological Signal Challenge 2020."""

import numpy as np

from ecgdl.datasets.download import addresses, download_files
from ecgdl.datasets.folder import Files, FolderDataset, ListedRecord, Listing, partial_copy
from ecgdl.datasets.values import Annotation, Signal
from ecgdl.errors import DamagedRecord, warn
from ecgdl.files.fetch import RemoteFile
from ecgdl.files.signals.mat import read_mat

_URL = "https://opensz.oss-cn-beijing.aliyuncs.com/ICBEB2020/file/TrainingSet.zip"


class CPSC2020(FolderDataset):
    """Ten day-long, single-lead records at 400 Hz, with premature beats marked.

    Normal beats are not marked, so they come from a QRS detector.
    """

    name = "cpsc2020"
    title = "China Physiological Signal Challenge 2020"
    licence = "not stated"
    citation = (
        "Cai Z et al. An open-access long-term wearable ECG database for premature ventricular contractions and "
        "supraventricular premature beat detection. J Med Imaging Health Inform 10:2663-2667 (2020)."
    )
    level = "beat"
    unmarked_beats = "N"
    signal_suffixes = (".mat",)

    def get_signal(self, record: str) -> Signal:
        path = self._entry(record).files[0]
        ecg = read_mat(path).get("ecg")
        if ecg is None or ecg.ndim != 1 or ecg.dtype.kind not in "iuf":
            raise DamagedRecord("unreadable signal", f"{path} has no variable ecg with one lead")
        return Signal(ecg.astype(np.float32)[:, None], 400.0, ("ECG",))

    def get_annotation(self, record: str) -> Annotation:
        path = self._entry(record).files[1]
        variables = read_mat(path)
        marks = [variables.get(f"ref/{label}_ref") for label in "SV"]
        parts = [part.ravel() for part in marks if part is not None and part.dtype.kind in "iuf"]
        if len(parts) != 2 or not all(np.isfinite(part).all() for part in parts):
            raise DamagedRecord("malformed annotations", f"{path} has no struct ref with S_ref and V_ref")
        samples = np.concatenate(parts).astype(np.int64) - 1  # MATLAB counts from 1; `ecgdl score` does not shift
        order = np.argsort(samples, kind="stable")
        labels = np.repeat(["S", "V"], [len(part) for part in parts])
        return Annotation(beat_samples=samples[order], beat_labels=labels[order])

    def download_size(self) -> str:
        return "up to 3 GB"

    def download(self) -> None:
        archive = RemoteFile("TrainingSet.zip", addresses("cpsc2020/TrainingSet.zip", _URL))
        download_files([archive], self.folder, self.layout())
        warn("No hash is published for cpsc2020, so only the archive's own checksums were verified.")

    def layout(self) -> str:
        return "data/A01.mat and ref/R01.mat for each record"

    def _scan(self) -> Listing:
        files = Files(self.folder)
        signals, references = files.by_stem(r"A\d\d\.mat"), files.by_stem(r"R\d\d\.mat")
        entries = {}
        for number in sorted({name[1:] for name in (*signals, *references)}):
            signal = signals.get(f"A{number}", self.folder / "data" / f"A{number}.mat")
            reference = references.get(f"R{number}", self.folder / "ref" / f"R{number}.mat")
            entries[f"A{number}"] = ListedRecord((signal, reference), patient=f"A{number}")
        return Listing(entries, notes=partial_copy(len(entries), 10))
