"""The training set of the China Physiological Signal Challenge 2018, in its three editions."""

from collections.abc import Mapping
from pathlib import Path

from ecgdl.datasets.download import Release, download_files
from ecgdl.datasets.folder import NOT_IN_COPY, Files, FolderDataset, ListedRecord, Listing, partial_copy
from ecgdl.datasets.people import person
from ecgdl.datasets.physionet import header_diagnoses, header_person
from ecgdl.datasets.values import Annotation, Signal
from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.mat import read_mat
from ecgdl.files.tables import read_table
from ecgdl.files.units import TWELVE_LEADS
from ecgdl.files.wfdb_header import read_header

# By SNOMED CT code, in the order of the challenge's class numbers 1 to 9.
_LABELS = {
    "426783006": "Normal",
    "164889003": "AF",
    "270492004": "I-AVB",
    "164909002": "LBBB",
    "59118001": "RBBB",
    "284470004": "PAC",
    "164884008": "PVC",
    "429622005": "STD",
    "164931005": "STE",
}
_BY_NUMBER = {str(number): label for number, label in enumerate(_LABELS.values(), 1)}


class CPSC2018(FolderDataset):
    """6,877 twelve-lead records of 6 to 144 s at 500 Hz, each with up to three of nine labels.

    It reads the original MAT files, and PhysioNet's WFDB editions with labels as text or SNOMED codes. The
    labels have the same names in all three. Patients are not published, so each record is taken as one.
    """

    name = "cpsc2018"
    title = "China Physiological Signal Challenge 2018"
    licence = "CC BY 4.0 (PhysioNet's edition)"
    citation = (
        "Liu F et al. An open access database for evaluating the algorithms of electrocardiogram rhythm and "
        "morphology abnormality detection. J Med Imaging Health Inform 8(7):1368-1373 (2018)."
    )
    level = "recording"
    default_lead = "II"
    signal_suffixes = (".mat",)

    def get_signal(self, record: str) -> Signal:
        path = self._entry(record).files[0]
        if path.suffix == ".hea":
            return super().get_signal(record)
        data = read_mat(path).get("ECG/data")
        if data is None or data.ndim != 2 or len(data) != 12:
            raise DamagedRecord("unreadable signal", f"{path} has no header, and no ECG.data of 12 leads")
        return Signal(data.T.astype("float32"), 500.0, TWELVE_LEADS)

    def get_annotation(self, record: str) -> Annotation:
        entry = self._entry(record)
        if not entry.labels and entry.files[0].suffix == ".hea":
            codes = header_diagnoses(read_header(entry.files[0]))
            if codes:
                return Annotation(labels=[_LABELS.get(code, code) for code in codes])
        return super().get_annotation(record)

    def get_metadata(self, record: str) -> Mapping[str, float | str]:
        path = self._entry(record).files[0]
        if path.suffix == ".hea":
            return header_person(read_header(path))
        variables = read_mat(path)
        return person(variables.get("ECG/age"), variables.get("ECG/sex"))

    def download_size(self) -> str:
        return "1.3 GB"

    def download(self) -> None:
        release = Release("challenge-2020", "1.0.2", r"g\d+/A\d+\.(hea|mat)", "training/cpsc_2018/")
        download_files(release, self.folder, self.layout())

    def layout(self) -> str:
        return "A0001.hea and A0001.mat (PhysioNet's edition), or A0001.mat and REFERENCE.csv, in any subfolders"

    def _scan(self) -> Listing:
        files = Files(self.folder)
        headers = files.by_stem(r"A\d{4}\.hea")
        found = {**files.by_stem(r"A\d{4}\.mat"), **headers}
        reference = files.named("REFERENCE.csv")
        if reference is None and not headers:
            return Listing()
        labels = _read_reference(reference) if reference else {}
        entries = {}
        for name in sorted({*found, *labels}):
            signal = found.get(name, self.folder / name).with_suffix(".mat")
            sources = [headers.get(name), signal, reference]
            entries[name] = ListedRecord(tuple(path for path in sources if path), labels.get(name, ()))
        notes = partial_copy(len(entries), 6877)
        if reference is None:
            notes.append(
                "There is no REFERENCE.csv, and the headers do not say which of a record's labels is the first. "
                "The official CPSC 2018 score needs that file."
            )
        return Listing(entries, {name: NOT_IN_COPY for name in labels if name not in found}, notes)


def _read_reference(path: Path) -> dict[str, tuple[str, ...]]:
    table = read_table(path, {"Recording": [], "First_label": []}, {"Second_label": [], "Third_label": []})
    labels: dict[str, tuple[str, ...]] = {}
    for row in table.rows:
        numbers = [table.number(row, column) for column in ("First_label", "Second_label", "Third_label")]
        names = tuple(_BY_NUMBER.get(f"{number:g}", "") for number in numbers if number is not None)
        if not all(names):
            raise table.error(row, "a label is not a class number from 1 to 9.")
        if labels.setdefault(table.required(row, "Recording"), names) != names:
            raise table.error(row, "this record is listed before with other labels. Keep one of the rows.")
    return labels
