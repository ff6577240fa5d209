"""The training set of the PhysioNet/CinC Challenge 2017."""

from pathlib import Path

from ecgdl.datasets.download import download_files, physionet_addresses
from ecgdl.datasets.folder import NOT_IN_COPY, Files, FolderDataset, ListedRecord, Listing, partial_copy
from ecgdl.datasets.physionet import PHYSIONET
from ecgdl.errors import InputError
from ecgdl.files.fetch import RemoteFile
from ecgdl.files.tables import headless_rows

# The labels were revised three times; the last revision comes first.
_REFERENCES = ("REFERENCE-v3.csv", "REFERENCE-v2.csv", "REFERENCE-v1.csv", "REFERENCE.csv")
_ORIGINALS = ("REFERENCE-v0.csv", "REFERENCE-original.csv")
# This release has no list of hashes. These are the ones on which its users' public accounts agree.
_DIGESTS = {
    "training2017.zip": "sha256:25fdbab36bb6724b66a4d2c26ff89f6b9d6ff87e6aed714d24cf5bf071cd1255",
    "REFERENCE-v3.csv": "sha256:ae517e474b0bc89a7517ad876b5b4dadc6c94f680d0665c04746db9432df855b",
}


class CinC2017(FolderDataset):
    """8,528 single-lead records of 9 to 61 s at 300 Hz: normal, AF, another rhythm, or noise.

    Who recorded each is not published, so each record is taken as one person.
    """

    name = "cinc2017"
    title = "PhysioNet/CinC Challenge 2017"
    licence = "ODC-By 1.0"
    citation = (
        "Clifford GD et al. AF classification from a short single lead ECG recording: the PhysioNet/Computing "
        f"in Cardiology Challenge 2017. Computing in Cardiology 44 (2017). {PHYSIONET}"
    )
    level = "recording"
    signal_suffixes = (".mat",)

    def download_size(self) -> str:
        return "100 MB"

    def download(self) -> None:
        files = [
            RemoteFile(name, physionet_addresses(f"challenge-2017/1.0.0/{name}"), digest)
            for name, digest in _DIGESTS.items()
        ]
        download_files(files, self.folder, self.layout())

    def layout(self) -> str:
        return "REFERENCE-v3.csv, and training2017/A00001.hea and .mat"

    def _scan(self) -> Listing:
        files = Files(self.folder)
        found = files.by_stem(r"A\d{5}\.(hea|mat)")
        # sample2017/validation repeats 300 of the records, with a REFERENCE.csv of its own.
        candidates = [
            sorted(files.matching(name), key=lambda path: path.parent.name == "validation")
            for name in _REFERENCES + _ORIGINALS
        ]
        if (reference := next((paths[0] for paths in candidates if paths), None)) is None:
            return Listing()
        labels = _read_reference(reference)
        entries = {}
        for name in sorted({*found, *labels}):
            path = found.get(name, reference.with_name(name))
            entries[name] = ListedRecord(
                (path.with_suffix(".hea"), path.with_suffix(".mat"), reference), labels.get(name, ())
            )
        is_final = reference.name.lower() == _REFERENCES[0].lower()
        note = f"The labels are those of {reference.name}" + (
            "." if is_final else f", which differ from the final ones in {_REFERENCES[0]}."
        )
        absent = {name: NOT_IN_COPY for name in labels if name not in found}
        return Listing(entries, absent, [note, *partial_copy(len(entries), 8528)])


def _read_reference(path: Path) -> dict[str, tuple[str, ...]]:
    labels: dict[str, tuple[str, ...]] = {}
    for row in headless_rows(path):
        name = row.cells[0].rpartition("/")[2].upper()
        is_record = name[1:].isdecimal()
        if not is_record and not labels:
            continue  # a title or a header that someone added
        if not is_record or len(row.cells) != 2:
            raise InputError(f"{path}, line {row.line}: expected a record and its label, such as A00001,N.")
        if labels.setdefault(name, row.cells[1:]) != row.cells[1:]:
            raise InputError(f"{path}, line {row.line}: {name} has two different labels. Keep one of the rows.")
    return labels
