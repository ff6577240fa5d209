"""The public data of the PhysioNet/CinC Challenge 2021."""

import copy
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ecgdl.datasets.download import Release, download_files
from ecgdl.datasets.folder import Files, FolderDataset, ListedRecord, Listing
from ecgdl.datasets.physionet import PHYSIONET, header_diagnoses, header_person
from ecgdl.datasets.values import Annotation, Signal
from ecgdl.errors import DamagedRecord, InputError, some, unknown
from ecgdl.files.wfdb_header import read_header


class _Source(NamedTuple):
    prefix: str  # of its records' names
    records: int
    gigabytes: float


SOURCES = {
    "chapman_shaoxing": _Source("JS", 10_247, 1.2),
    "cpsc_2018": _Source("A", 6_877, 1.3),
    "cpsc_2018_extra": _Source("Q", 3_453, 0.7),
    "georgia": _Source("E", 10_344, 1.2),
    "ningbo": _Source("JS", 34_905, 4.2),
    "ptb": _Source("S", 516, 1.3),
    "ptb-xl": _Source("HR", 21_837, 2.6),
    "st_petersburg_incart": _Source("I", 74, 0.8),
}
# The sources that ecgdl also reads as databases of their own, with their names as such.
REPUBLISHED = {
    "chapman_shaoxing": "arr10000",
    "cpsc_2018": "cpsc2018",
    "ptb-xl": "ptbxl",
    "st_petersburg_incart": "incartdb",
}
LEAD_SETS: Mapping[int, str | Sequence[str]] = {
    12: "all",
    6: ["I", "II", "III", "aVR", "aVL", "aVF"],
    4: ["I", "II", "III", "V2"],
    3: ["I", "II", "V2"],
    2: ["I", "II"],
}
LAST_OF_CHAPMAN = 10_646  # Ningbo's records go on from there
_FILE = r"(JS|A|Q|E|S|HR|I)\d{4,5}\.(hea|mat)"
# The samples are microvolts, but the first edition's headers gave these sources another gain.
_WRONG_GAINS = {"georgia": 4880, "ptb-xl": 200}
_COUNTS_PER_MV = 1000


class CinC2021(FolderDataset):
    """88,253 twelve-lead records from eight sources, most of 10 s at 500 Hz, with diagnoses as SNOMED CT codes.

    A record's metadata has its `source`. Patients are not published, so each record is taken as one.

    Args:
        path: The folder of the files. By default, the dataset's name under the data root.
        source: The sources to read and download, such as "georgia", or a list. By default, all.
        lead_set: 12, 6, 4, 3 or 2, for one of the challenge's sets of leads. It takes the place of `lead`.
        **settings: The arguments of `Dataset`, such as `lead` and `records`.
    """

    name = "cinc2021"
    title = "PhysioNet/CinC Challenge 2021"
    licence = "CC BY 4.0"
    citation = (
        "Reyna MA et al. Will two do? Varying dimensions in electrocardiography: the PhysioNet/Computing in "
        f"Cardiology Challenge 2021. Computing in Cardiology 48 (2021). {PHYSIONET}"
    )
    level = "recording"
    default_lead = "all"
    signal_suffixes = (".mat",)
    source: str | Sequence[str] | None = None
    _twins: Collection[str] = ()

    def __init__(
        self,
        path: Path | str | None = None,
        *,
        source: str | Sequence[str] | None = None,
        lead_set: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(path, **settings)
        if source is not None:
            names = sorted({_source_called(name) for name in ([source] if isinstance(source, str) else source)})
            if not names:
                raise InputError(f"The source of cinc2021 is an empty list. Choose from: {some(SOURCES)}.")
            self.source = names[0] if len(names) == 1 else names
        if lead_set is not None:
            if lead_set not in LEAD_SETS:
                raise InputError(f"lead_set is {lead_set!r}, but the challenge's sets have {some(LEAD_SETS)} leads.")
            if self.lead is not None:
                raise InputError("cinc2021 has both `lead` and `lead_set`. Each decides the leads: keep one.")
            self.lead = LEAD_SETS[lead_set]

    def chosen_sources(self) -> list[str]:
        """The sources that it reads, whether or not this copy has them."""
        asked = [self.source] if isinstance(self.source, str) else self.source or SOURCES
        if self.only_records is not None:
            with_records = {source_of(record) for record in self.only_records}
            asked = [name for name in asked if name in with_records]
        return [name for name in asked if name not in self._twins]

    def without(self, twins: Collection[str]) -> "CinC2021":
        """A copy that leaves out some of the `REPUBLISHED` sources, and says why."""
        other = copy.copy(self)
        other._twins, other._listing = {*self._twins, *twins}, None
        if self.only_records is not None:
            other.only_records = [record for record in self.only_records if source_of(record) not in twins]
        return other

    def get_signal(self, record: str) -> Signal:
        signal = super().get_signal(record)
        wrong_gain = _WRONG_GAINS.get(source_of(record) or "")
        if wrong_gain and all(line.gain == wrong_gain for line in read_header(self._header(record)).channels):
            return Signal(signal.signal_mv * (wrong_gain / _COUNTS_PER_MV), signal.fs, signal.leads)
        return signal

    def get_annotation(self, record: str) -> Annotation:
        if not (codes := header_diagnoses(read_header(self._header(record)))):
            raise DamagedRecord("no label", f"{self._header(record)} has no comment #Dx")
        return Annotation(labels=list(dict.fromkeys(codes)))

    def get_metadata(self, record: str) -> Mapping[str, float | str]:
        return {**header_person(read_header(self._header(record))), **self._entry(record).metadata}

    def is_present(self) -> bool:
        """Whether each source that was asked for by name is there; with none named, whether any is."""
        found = {source_of(path.stem) for path in Files(self.folder).matching(_FILE) if path.suffix == ".mat"}
        is_there = [name in found for name in self.chosen_sources()]
        return any(is_there) if self.source is None else all(is_there)

    def download_size(self) -> str:
        return f"about {sum(SOURCES[name].gigabytes for name in self.chosen_sources()):.1f} GB"

    def download(self) -> None:
        wanted = rf"training/({'|'.join(self.chosen_sources())})/g\d+/\w+\.(hea|mat)"
        download_files(Release("challenge-2021", "1.0.3", wanted), self.folder, self.layout())

    def layout(self) -> str:
        return f"training/SOURCE/g1/NAME.hea and NAME.mat, where SOURCE is {some(self.chosen_sources())}"

    def _header(self, record: str) -> Path:
        return self._entry(record).files[0]

    def _scan(self) -> Listing:
        chosen = self.chosen_sources()
        entries = {}
        for name, path in Files(self.folder).by_stem(_FILE).items():
            if (source := source_of(name)) in chosen:
                files = (path.with_suffix(".hea"), path.with_suffix(".mat"))
                entries[name] = ListedRecord(files, metadata={"source": source})

        found = Counter(entry.metadata["source"] for entry in entries.values())
        notes = []
        if partial := [name for name in chosen if found[name] < SOURCES[name].records]:
            counts = some(f"{name} {found[name]:,} of {SOURCES[name].records:,}" for name in partial)
            notes.append(f"This copy of cinc2021 has a part of the published records: {counts}.")
        for name in sorted(self._twins):
            notes.append(f"cinc2021's source {name} is left out, since it holds the people of {REPUBLISHED[name]}.")
        return Listing(entries, notes=notes)


def source_of(record: str) -> str | None:
    """The source that a record's name tells, since each edition has other names for its folders."""
    found = re.fullmatch(r"([A-Z]+)(\d+)", record.upper())
    if found is None:
        return None
    if found[1] == "JS":
        return "chapman_shaoxing" if int(found[2]) <= LAST_OF_CHAPMAN else "ningbo"
    return next((name for name, source in SOURCES.items() if source.prefix == found[1]), None)


def _source_called(name: str) -> str:
    """A source by its name in any case, with any hyphens and underscores."""
    by_letters = {re.sub(r"[-_ ]", "", source): source for source in SOURCES}
    source = by_letters.get(re.sub(r"[-_ ]", "", str(name).lower()))
    if source is None:
        raise InputError(unknown("source of cinc2021", name, SOURCES))
    return source
