"""What the datasets that live in a folder share: one scan that says which files make up each record."""

import os
import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ecgdl.datasets.base import Dataset
from ecgdl.datasets.download import is_half_in_place
from ecgdl.datasets.values import Annotation, Signal
from ecgdl.errors import DamagedRecord, InputError, unknown
from ecgdl.files.signals.leads import Leads
from ecgdl.files.signals.opening import open_ecg, open_signal

NOT_IN_COPY = "not in this copy"

_IGNORED_FOLDERS = ("old", "x_mitdb", "mitdbdir", "__MACOSX")


@dataclass(frozen=True)
class ListedRecord:
    """What a scan learns of one record without opening its files.

    Attributes:
        files: Everything it is read from; the signal, or its header, comes first.
        labels: Its labels, if an index gives them.
        patient: The person, if known.
        metadata: As for `Dataset.get_metadata`.
        part: "train", "val" or "test", if a user's table says so.
    """

    files: tuple[Path, ...]
    labels: tuple[str, ...] = ()
    patient: str | None = None
    metadata: Mapping[str, float | str] = field(default_factory=dict)
    part: str | None = None


@dataclass(frozen=True)
class Listing:
    """The result of a scan. A record that is `absent` can still have an entry, for its labels."""

    entries: Mapping[str, ListedRecord] = field(default_factory=dict)
    absent: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


class FolderDataset(Dataset):
    """A dataset whose records are found by scanning its folder. Signals are WFDB by default."""

    signal_suffixes: tuple[str, ...] = (".dat",)
    _listing: Listing | None = None

    @abstractmethod
    def _scan(self) -> Listing:
        """Find the records, reading nothing but lists and indexes."""

    def records(self) -> list[str]:
        if is_half_in_place(self.folder):
            raise InputError(
                f"The download into {self.folder} was stopped before all files were in place. "
                f"Finish it with `ecgdl download {self.name}`."
            )
        # Each run starts here, so it sees the files that came or went since the last.
        self._listing = listing = self._scan()
        return [record for record in listing.entries if record not in listing.absent]

    def get_signal(self, record: str) -> Signal:
        file = self._open(record)
        return Signal(file.read(), file.fs, file.leads)

    def get_annotation(self, record: str) -> Annotation:
        if not (labels := self._entry(record).labels):
            raise DamagedRecord("no label", f"{record} is not in the list of labels, or has none there")
        return Annotation(labels=labels)

    def get_patient(self, record: str) -> str | None:
        return self._entry(record).patient

    def get_metadata(self, record: str) -> Mapping[str, float | str]:
        return self._entry(record).metadata

    def source_files(self, record: str) -> Sequence[Path]:
        return self._entry(record).files

    def absent_records(self) -> Mapping[str, str]:
        return self._scanned().absent

    def notes(self) -> Sequence[str]:
        return self._scanned().notes

    def is_present(self) -> bool:
        return any(name.lower().endswith(self.signal_suffixes) for _, names in walk(self.folder) for name in names)

    def _open(self, record: str) -> Leads:
        """The leads of a record, all at one rate. Where its signals differ in rate, that is the rate of `lead`."""
        voltages = open_signal(self._entry(record).files[0])
        if len({channel.fs for channel in voltages.file.channels}) == 1:
            return voltages
        return open_ecg(voltages.file, lead=self.lead or self.default_lead)

    def _scanned(self) -> Listing:
        if self._listing is None:
            self._listing = self._scan()
        return self._listing

    def _entry(self, record: str) -> ListedRecord:
        listing = self._scanned()
        if record in listing.entries:
            return listing.entries[record]
        if record in listing.absent:
            raise DamagedRecord("missing file", f"{record} of {self.name}: {listing.absent[record]}")
        raise InputError(f"{self.folder}: {unknown('record', record, listing.entries)}")


def walk(top: Path) -> Iterator[tuple[Path, list[str]]]:
    """Each folder under `top` with its files, shallowest first, less hidden files and known backups."""
    queue, seen = [top], set()
    for folder in queue:
        try:
            real = os.path.realpath(folder)
            with os.scandir(folder) as scan:
                found = [] if real in seen else [entry for entry in scan if not entry.name.startswith((".", "~$"))]
        except (FileNotFoundError, NotADirectoryError):
            continue
        except PermissionError:
            if folder.name in ("lost+found", "System Volume Information"):
                continue
            raise InputError(f"{folder} cannot be listed. Give yourself permission to read it.") from None
        seen.add(real)
        # Sorted as text, since Windows puts paths in another order than other systems do.
        subfolders = sorted(entry.name for entry in found if entry.is_dir() and entry.name not in _IGNORED_FOLDERS)
        queue += [folder / name for name in subfolders]
        yield folder, sorted(entry.name for entry in found if not entry.is_dir())


class Files:
    """The files under a folder, however deep an archive or a download tool has put them."""

    def __init__(self, top: Path) -> None:
        self._folders = list(walk(top))

    def named(self, name: str) -> Path | None:
        """The shallowest file of this name, in any case."""
        return next(self.matching(re.escape(name)), None)

    def matching(self, pattern: str) -> Iterator[Path]:
        """The files whose whole name matches, in any case."""
        matches = re.compile(pattern, re.IGNORECASE).fullmatch
        return (folder / name for folder, names in self._folders for name in names if matches(name))

    def by_stem(self, pattern: str) -> dict[str, Path]:
        """As `matching`, by name without suffix and in order. Of two with one name, the shallower counts."""
        found: dict[str, Path] = {}
        for path in self.matching(pattern):
            found.setdefault(path.stem, path)
        return dict(sorted(found.items()))


def partial_copy(listed: int, published: int) -> list[str]:
    """The note for a copy that knows of fewer records than were published."""
    return [f"This copy lists {listed:,} of the {published:,} published records."] if 0 < listed < published else []
