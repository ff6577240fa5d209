"""ecgdl predict"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from ecgdl._support.progress import progress_bar
from ecgdl.cli import console
from ecgdl.errors import InputError, some

if TYPE_CHECKING:
    from ecgdl.files.signals.base import SignalFile


class _FileOrExam(NamedTuple):
    """A file, or one exam in a file. Its result files take its `name`."""

    source: "Path | SignalFile"
    path: Path
    name: str

    def __str__(self) -> str:
        return str(self.path) if isinstance(self.source, Path) else f"{self.name} of {self.path}"


def command(
    records: Annotated[
        list[Path], typer.Argument(metavar="RECORD...", help="WFDB, EDF, DICOM, XML, text, arrays and more.")
    ],
    model: Annotated[
        Path | None,
        typer.Option(
            "--model",
            metavar="MODEL",
            help="A folder from `ecgdl train`, a fold's folder in a run, or ecgdl-leadnet for the diagnoses of twelve "
            "leads. By default, the bundled Holter model.",
        ),
    ] = None,
    fs: Annotated[float | None, typer.Option(metavar="HZ", help="The rate of files that state none.")] = None,
    lead: Annotated[
        str | None,
        typer.Option(metavar="L", help="The channel to use, or several with commas. By default it is chosen."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("predictions"),
    units: Annotated[str | None, typer.Option(metavar="mV|uV|V", help="The units of files that state none.")] = None,
    gain: Annotated[
        float | None, typer.Option(metavar="COUNTS", help="The converter counts in one mV, for files of counts.")
    ] = None,
    exams: Annotated[
        list[str] | None,
        typer.Option("--exam", metavar="ID", help="An exam of an HDF5 or NPY file. By default all. Repeatable."),
    ] = None,
    age: Annotated[float | None, typer.Option(metavar="YEARS", help="For a model that uses it.")] = None,
    sex: Annotated[str | None, typer.Option(metavar="F|M", help="For a model that uses it.")] = None,
    chunk_s: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="How much of a file is read at a time. It changes no result."),
    ] = 600.0,
    code: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:CLASS", help="A class of your own that the model needs. Repeatable."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace results that were edited, or came from other inputs.")
    ] = False,
) -> None:
    """Label raw recordings. This is research software, not a medical device."""
    from ecgdl.files.signals.opening import open_ecg
    from ecgdl.inference import load_model
    from ecgdl.inference.prediction import DISCLAIMER

    recordings = _distinct(records, exams or [], out)
    if len(recordings) == 1 and _is_small(recordings[0].path):
        # This says what is wrong before Keras takes seconds to load.
        open_ecg(recordings[0].source, fs, units, gain=gain, lead=lead)
    trained, failed = load_model(model, code or ()), []
    predict = partial(
        trained.predict, fs=fs, lead=lead, units=units, gain=gain, age=age, sex=sex, chunk_s=chunk_s, strict=True
    )
    for recording in recordings:
        try:
            with progress_bar(f"Labelling {recording.name}", None):
                prediction = predict(recording.source, out=out, overwrite=overwrite)
        except InputError as error:
            if len(recordings) == 1:
                raise
            exam = "" if isinstance(recording.source, Path) else f"{recording.name}: "
            console.err.print(f"error: {exam}{error}", style="red")
            failed.append(recording)
            continue
        console.out.print(prediction.text())
    if len(failed) < len(recordings):
        console.out.print(DISCLAIMER)
        console.err.print(f"Labels and summaries are in {out}")
    if failed:
        raise InputError(f"{len(failed):,} of {len(recordings):,} recordings could not be labelled: {some(failed)}.")


def _is_small(path: Path) -> bool:
    return not path.is_file() or path.stat().st_size < 20_000_000


def _distinct(records: list[Path], exams: list[str], out: Path) -> list[_FileOrExam]:
    """Each recording once, though a wildcard names several files of a WFDB record."""
    from ecgdl.files.signals.base import recording_name
    from ecgdl.files.signals.exams import exams_in, has_exams
    from ecgdl.files.signals.opening import locate
    from ecgdl.inference.prediction import output_paths

    paths = list({path.resolve(): path for path in (locate(record.expanduser()) for record in records)}.values())
    recordings = []
    for path in paths:
        if exams or has_exams(path):
            recordings += [_FileOrExam(exam, path, exam.name) for exam in exams_in(path, exams)]
        else:
            recordings.append(_FileOrExam(path, path, recording_name(path)))
    by_name: dict[str, _FileOrExam] = {}
    for recording in recordings:
        # Some file systems do not tell cases apart.
        if (other := by_name.setdefault(recording.name.casefold(), recording)) is not recording:
            fix = "Give each exam an id of its own." if other.path == recording.path else "Give each its own --out."
            raise InputError(f"{other} and {recording} would share their result files. {fix}")
        output_paths(out, recording.name, paths)
    return recordings
