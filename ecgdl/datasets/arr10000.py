"""The Chapman-Shaoxing database, in its original and PhysioNet editions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgdl.datasets.download import addresses, download_files
from ecgdl.datasets.folder import NOT_IN_COPY, Files, FolderDataset, ListedRecord, Listing, partial_copy
from ecgdl.datasets.people import person
from ecgdl.datasets.physionet import header_diagnoses, header_person
from ecgdl.datasets.values import Annotation, Signal
from ecgdl.errors import DamagedRecord
from ecgdl.files.fetch import RemoteFile
from ecgdl.files.signals.opening import open_signal
from ecgdl.files.tables import read_table
from ecgdl.files.wfdb_header import read_header

_RECORDS = 10_646
_SAMPLES = 5000
_FIGSHARE = {
    "Diagnostics.xlsx": (15653771, "md5:f9795256cd8590f8b22f2f8f6762d89e"),
    "ECGData.zip": (15651326, "md5:2bf32d649e30c5648ba4a5938a1398f8"),
}
_RHYTHMS = {
    "426177001": "SB",
    "426783006": "SR",
    "164889003": "AFIB",
    "427084000": "ST",
    "164890007": "AF",
    "427393009": "SA",
    "426761007": "SVT",
    "713422000": "AT",
    "233896004": "AVNRT",
    "233897008": "AVRT",
}
_WANDERING = "195101003"


class Arr10000(FolderDataset):
    """10,646 ten-second, twelve-lead records at 500 Hz, one a person.

    A record's first label is its rhythm; `AF` is flutter. The others are its findings, or `NONE`.

    Args:
        path: The folder of the files. By default, the dataset's name under the data root.
        denoised: Read ECGDataDenoised, or ECGData. By default the raw files if there are any; the two are
            never mixed.
        **settings: The arguments of `Dataset`, such as `lead` and `records`.
    """

    name = "arr10000"
    title = "Chapman-Shaoxing 12-lead ECG database"
    licence = "CC0 (PhysioNet's edition: CC BY 4.0)"
    citation = (
        "Zheng J et al. A 12-lead electrocardiogram database for arrhythmia research covering more than 10,000 "
        "patients. Sci Data 7:48 (2020)."
    )
    level = "recording"
    default_lead = "II"
    denoised: bool | None = None

    def __init__(self, path: Path | str | None = None, *, denoised: bool | None = None, **settings: Any) -> None:
        super().__init__(path, **settings)
        self.denoised = denoised

    def get_signal(self, record: str) -> Signal:
        path = self._entry(record).files[0]
        if path.suffix == ".hea":
            return super().get_signal(record)
        file = open_signal(path, 500, "uV")
        if file.n_samples < _SAMPLES or len(file.leads) != 12:
            raise DamagedRecord("signal cut short", f"{path} is {file.n_samples} x {len(file.leads)}, not 5000 x 12")
        return Signal(file.read(), file.fs, file.leads)

    def get_annotation(self, record: str) -> Annotation:
        path = self._entry(record).files[0]
        if path.suffix != ".hea" or not (codes := header_diagnoses(read_header(path))):
            return super().get_annotation(record)
        rhythms = [_RHYTHMS[code] for code in codes if code in _RHYTHMS]
        findings = [code for code in codes if code not in _RHYTHMS]
        # One code stands for both the rhythm SAAWR and the finding WAVN.
        if _WANDERING in findings and not rhythms:
            findings.remove(_WANDERING)
            rhythms = ["SAAWR"]
        return Annotation(labels=rhythms + (["WAVN" if code == _WANDERING else code for code in findings] or ["NONE"]))

    def get_metadata(self, record: str) -> Mapping[str, float | str]:
        entry = self._entry(record)
        return header_person(read_header(entry.files[0])) if entry.files[0].suffix == ".hea" else entry.metadata

    def is_present(self) -> bool:
        files = Files(self.folder)
        return any(self._signals(files)[0]) or any(files.matching(r"JS\d{5}\.mat"))

    def download_size(self) -> str | None:
        return None if self.denoised else "756 MB"

    def download(self) -> None:
        files = [
            RemoteFile(
                name,
                addresses(f"arr10000/{name}", f"https://ndownloader.figshare.com/files/{number}"),
                digest,
            )
            for name, (number, digest) in _FIGSHARE.items()
        ]
        download_files(files, self.folder, self.layout())

    def layout(self) -> str:
        return (
            "Diagnostics.xlsx, and ECGData/MUSE_*.csv or ECGDataDenoised/MUSE_*.csv; "
            "or PhysioNet's WFDBRecords/01/010/JS00001.hea and .mat"
        )

    def _signals(self, files: Files) -> tuple[dict[str, Path], bool]:
        """The CSV files to read, and whether they are the denoised ones."""
        found: dict[bool, dict[str, Path]] = {False: {}, True: {}}
        for path in files.matching(r"MUSE_\w+\.csv"):
            found["denoised" in path.parent.name.lower()].setdefault(path.stem, path)
        denoised = bool(found[True] and not found[False]) if self.denoised is None else self.denoised
        return found[denoised], denoised

    def _scan(self) -> Listing:
        files = Files(self.folder)
        signals, denoised = self._signals(files)
        headers = files.by_stem(r"JS\d{5}\.(hea|mat)")
        index = files.named("Diagnostics.xlsx") or files.named("Diagnostics.csv")
        if index is None or (headers and not signals):
            return _scan_physionet(headers) if headers and not self.denoised else Listing()
        table = read_table(index, {"FileName": [], "Rhythm": [], "Beat": []}, {"PatientAge": [], "Gender": []})
        entries = {}
        for row in table.rows:
            name = table.required(row, "FileName")
            if name in entries:
                raise table.error(row, f"{name} is listed twice. Keep one of the rows.")
            labels = (table.required(row, "Rhythm"), *(table.text(row, "Beat").split() or ["NONE"]))
            metadata = person(table.text(row, "PatientAge"), table.text(row, "Gender"))
            entries[name] = ListedRecord(
                (signals.get(name, index.with_name(f"{name}.csv")), index), labels, name, metadata
            )
        absent = {name: NOT_IN_COPY for name in entries if name not in signals}
        absent |= {name: f"not in {index.name}" for name in signals if name not in entries}
        notes = [f"The {'denoised' if denoised else 'raw'} signals are read."] if signals else []
        return Listing(entries, absent, notes + partial_copy(len(entries), _RECORDS))


def _scan_physionet(found: Mapping[str, Path]) -> Listing:
    entries = {
        name: ListedRecord((path.with_suffix(".hea"), path.with_suffix(".mat")), patient=name)
        for name, path in found.items()
        if int(name[2:]) <= _RECORDS
    }
    notes = ["This is PhysioNet's edition, which lacks the 399 records of sinus irregularity (SA)."]
    if len(found) > len(entries):
        notes.append(f"Its {len(found) - len(entries):,} records after JS10646 are from Ningbo, and are not read.")
    return Listing(entries, notes=notes + partial_copy(len(entries), _RECORDS - 399))
