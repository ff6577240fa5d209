"""Databases in PhysioNet's classic layout: a header, a signal file and an annotation file for each record."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.datasets.download import Release, download_files
from ecgdl.datasets.folder import NOT_IN_COPY, Files, FolderDataset, ListedRecord, Listing, partial_copy
from ecgdl.datasets.people import person
from ecgdl.datasets.values import Annotation
from ecgdl.errors import some
from ecgdl.files.text import read_text
from ecgdl.files.wfdb_annotations import BEAT_SYMBOLS, read_marks
from ecgdl.files.wfdb_header import Header, read_header

PHYSIONET = "Goldberger AL et al. PhysioBank, PhysioToolkit, and PhysioNet. Circulation 101(23):e215-e220 (2000)."

# A longer stretch with no annotation at the end of a record was not annotated; a shorter one is a pause.
_UNANNOTATED_S = 10.0


class PhysioNetDataset(FolderDataset):
    """A folder of WFDB records with beat and rhythm annotations, one person a record.

    A subclass needs only attributes. Without rows of its own in the label dictionary, it gets WFDB's standard
    symbols.

    Attributes:
        slug: The database's name in PhysioNet's addresses. Without one there is no download.
        version: Its release.
        size: How much a download fetches.
        annotator: The suffix of the annotation files.
        published_records: How many records the release has.
        record_pattern: A regular expression that its records' names match.
    """

    level = "beat"
    vocabulary = "wfdb"
    slug: str = ""
    version: str = "1.0.0"
    size: str = "an unknown amount"
    annotator: str = "atr"
    published_records: int = 0
    record_pattern: str = ".*"

    def get_annotation(self, record: str) -> Annotation:
        header, _, annotations = self._entry(record).files
        if not header.is_file():
            return read_annotation(annotations, None)
        return read_annotation(annotations, read_header(header), lambda: self._open(record).fs)

    def get_metadata(self, record: str) -> Mapping[str, float | str]:
        return header_person(read_header(self._entry(record).files[0]))

    def download_size(self) -> str | None:
        return self.size if self.slug else None

    def download(self) -> None:
        if not self.slug:
            return super().download()
        wanted = rf"RECORDS|\w+\.(hea|dat|{self.annotator})"
        download_files(Release(self.slug, self.version, wanted), self.folder, self.layout())

    def layout(self) -> str:
        return f"NAME.hea, NAME.dat and NAME.{self.annotator} for each record, and perhaps the list RECORDS"

    def _excluded(self) -> Mapping[str, str]:
        """Records to leave out whether or not their files are there, each with the reason."""
        return {}

    def _scan(self) -> Listing:
        paths = list(Files(self.folder).matching(rf"[\w-]+\.(hea|dat)|\w+\.{self.annotator}"))
        if not paths:
            return Listing()
        # The shallowest folder with records holds the database; deeper ones hold excerpts and old versions.
        home = next((p.parent for p in paths if re.fullmatch(self.record_pattern, p.stem)), paths[0].parent)
        found = sorted({path.stem for path in paths if path.parent == home})
        has_list = (home / "RECORDS").is_file()
        listed = (has_list and read_text(home / "RECORDS", limits.TABLE_BYTES).split()) or found
        entries = {
            name: ListedRecord(tuple(home / f"{name}.{end}" for end in ("hea", "dat", self.annotator)), patient=name)
            for name in listed
            if name in found
        }
        absent = {name: NOT_IN_COPY for name in listed if name not in entries}
        absent |= {name: "not in RECORDS" for name in found if name not in entries}
        absent |= {name: reason for name, reason in self._excluded().items() if name in listed}
        notes = partial_copy(len(listed), self.published_records)
        if strange := [name for name in entries if not re.fullmatch(self.record_pattern, name)]:
            notes.append(f"{self.name} has no records named {some(strange, 4)}. Is this folder another database?")
        return Listing(entries, absent, notes)


def read_annotation(path: Path, header: Header | None, lead_fs: Callable[[], float] | None = None) -> Annotation:
    """The beats and rhythms of an annotation file, at the rate of the record's ECG.

    Args:
        lead_fs: Gives that rate in Hz. It is asked only where a signal has several samples a frame.
    """
    marks = read_marks(path)
    samples, fs = marks.samples, header.fs if header else 0.0
    if header and lead_fs and not header.is_at_frame_rate():
        fs = lead_fs()
    # A file that states no rate counts frames.
    if header and (marks_fs := marks.fs or header.fs) != fs:
        samples = np.round(samples * (fs / marks_fs)).astype(np.int64)
    is_beat = np.isin(marks.symbols, BEAT_SYMBOLS)
    # Only a note in brackets is a rhythm. Others, such as MISSB, end nothing.
    rhythms = {i: note for i, note in marks.notes.items() if marks.symbols[i] == "+" and note.startswith("(")}
    end = None
    if header and is_beat.any():
        last = int(samples[is_beat].max())
        if header.n_samples is None or header.n_samples * (fs / header.fs) - last > _UNANNOTATED_S * fs:
            end = max([last, *samples[list(rhythms)].tolist()]) + 1
    return Annotation(
        beat_samples=samples[is_beat],
        beat_labels=marks.symbols[is_beat],
        rhythm_samples=samples[list(rhythms)],
        rhythm_labels=list(rhythms.values()),
        end_sample=end,
    )


def header_person(header: Header) -> dict[str, float | str]:
    """The metadata in a header's comments."""
    return person(*header_age_and_sex(header))


def header_age_and_sex(header: Header) -> tuple[str, str]:
    """As comments write them: `69 M ...`, `<age>: 65 <sex>: F`, or `Age: 74` and `Sex: Male`."""
    first = header.comments[0] if header.comments else ""
    found = re.match(r"(\S+) ([MF])\b", first) or re.match(r"<age>: *(\S+) *<sex>: *(\S+)", first)
    return (found[1], found[2]) if found else (header.comment("Age") or "", header.comment("Sex") or "")


def header_diagnoses(header: Header) -> list[str]:
    """The labels in a header's `#Dx:` comment."""
    return [label.strip() for label in (header.comment("Dx") or "").split(",") if label.strip()]
