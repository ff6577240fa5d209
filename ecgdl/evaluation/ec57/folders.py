"""Finding each record's annotation files in a folder, and the rate of their sample numbers."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ecgdl.errors import InputError, some
from ecgdl.files.wfdb_annotations import Marks, read_marks
from ecgdl.files.wfdb_header import Header, read_header

REFERENCE_EXTENSION = "atr"

# What lies beside annotation files: signals, PhysioNet's backups, and the other results of `predict`.
_NOT_ANNOTATIONS = {
    *("hea", "dat", "mat", "edf", "bdf", "npy", "npz", "wav", "hea-", "at_", "at-", "atr-", "xws", "bak"),
    *("csv", "tsv", "txt", "json", "html", "xml", "xlsx", "md", "log", "pdf", "png", "svg", "zip"),
}


@dataclass(frozen=True)
class AnnotationFolder:
    """The files that lie directly in a folder.

    Attributes:
        files: By extension in lower case, and then by record.
        extensions: Those of the annotation files to read.
    """

    path: Path
    files: dict[str, dict[str, Path]]
    extensions: Sequence[str]

    @classmethod
    def of_reference(cls, path: Path, given: str | Sequence[str] | None) -> "AnnotationFolder":
        """With the extensions that are given, or `atr`, or else the only one that there is."""
        files = _files_in(path)
        candidates = [REFERENCE_EXTENSION] if REFERENCE_EXTENSION in files else _annotation_extensions(files)
        return cls(path, files, _chosen(path, files, given, candidates, "--reference-ext"))

    @classmethod
    def of_answers(
        cls, path: Path, given: str | Sequence[str] | None, reference: "AnnotationFolder"
    ) -> "AnnotationFolder":
        """With the extensions that are given, or else the only one that there is, beside the reference's own."""
        files, known = _files_in(path), reference.records
        every = _annotation_extensions(files)
        of_known_records = [extension for extension in every if not files[extension].keys().isdisjoint(known)] or every
        of_the_reference = reference.extensions if path.samefile(reference.path) else ()
        others = [extension for extension in of_known_records if extension not in of_the_reference]
        return cls(path, files, _chosen(path, files, given, others or of_known_records, "--answers-ext"))

    @property
    def records(self) -> list[str]:
        return sorted({record for extension in self.extensions for record in self.files[extension]})

    def marks(self, record: str) -> list[Marks]:
        """Those of each of a record's annotation files. It may have none."""
        paths = [self.files[extension].get(record) for extension in self.extensions]
        return [read_marks(path) for path in paths if path]

    def header(self, record: str) -> Header | None:
        path = self.files.get("hea", {}).get(record)
        return read_header(path) if path else None


def names_in(given: str | Sequence[str]) -> list[str]:
    """Each name once, from a list or from a text with commas."""
    names = given.split(",") if isinstance(given, str) else map(str, given)
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))


def _files_in(folder: Path) -> dict[str, dict[str, Path]]:
    if not folder.is_dir():
        cause = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}. Give the folder that holds the WFDB annotation files.")
    files: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in sorted(folder.iterdir()):
        if path.suffix and not path.name.startswith(".") and path.is_file():
            files[path.suffix[1:].lower()][path.stem] = path
    return dict(files)


def _annotation_extensions(files: Collection[str]) -> list[str]:
    return sorted(set(files) - _NOT_ANNOTATIONS)


def _chosen(
    folder: Path, files: Collection[str], given: str | Sequence[str] | None, candidates: list[str], option: str
) -> list[str]:
    if wanted := list(dict.fromkeys(name.lstrip(".").lower() for name in names_in(given or ()))):
        if absent := [extension for extension in wanted if extension not in files]:
            present = some(_annotation_extensions(files)) or "none"
            raise InputError(f"{folder} holds no .{absent[0]} file. Its annotation files are: {present}. Set {option}.")
        return wanted
    if not candidates:
        raise InputError(f"{folder} holds no WFDB annotation file, such as 100.atr. Subfolders are not searched.")
    if len(candidates) > 1:
        raise InputError(f"{folder} holds several kinds of annotation file: {some(candidates)}. Choose with {option}.")
    return candidates
