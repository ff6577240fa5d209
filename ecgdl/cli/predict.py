"""ecgdl predict"""

from pathlib import Path
from typing import Annotated

import typer

from ecgdl._support.progress import progress_bar
from ecgdl.cli import console
from ecgdl.errors import InputError, some


def command(
    records: Annotated[list[Path], typer.Argument(metavar="RECORD...", help="WFDB, EDF, text, NPY or MAT recordings.")],
    model: Annotated[
        Path | None,
        typer.Option("--model", metavar="MODEL", help="A folder from `ecgdl train`. By default, ecgdl's beat model."),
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
) -> None:
    """Label raw recordings. This is research software, not a medical device."""
    from ecgdl.files.signals.opening import open_ecg
    from ecgdl.inference import load_model
    from ecgdl.inference.prediction import DISCLAIMER

    paths = _distinct(records, out)
    if len(paths) == 1 and _is_small(paths[0]):
        open_ecg(paths[0], fs, units, gain=gain, lead=lead)  # says what is wrong before Keras takes seconds to load
    trained, failed = load_model(model, code or ()), []
    for path in paths:
        try:
            with progress_bar(f"Labelling {path.name}", None):
                prediction = trained.predict(
                    path, fs=fs, lead=lead, units=units, gain=gain, age=age, sex=sex, chunk_s=chunk_s, strict=True
                )
                prediction.write(out)
        except InputError as error:
            if len(paths) == 1:
                raise
            console.err.print(f"error: {error}", style="red")
            failed.append(path)
            continue
        console.out.print(prediction.text())
    if len(failed) < len(paths):
        console.out.print(DISCLAIMER)
        console.err.print(f"Labels and summaries are in {out}")
    if failed:
        raise InputError(f"{len(failed):,} of {len(paths):,} recordings could not be labelled: {some(failed)}.")


def _is_small(path: Path) -> bool:
    return not path.is_file() or path.stat().st_size < 20_000_000


def _distinct(records: list[Path], out: Path) -> list[Path]:
    """Each recording once, though a wildcard names several files of a WFDB record."""
    from ecgdl.files.signals.opening import locate
    from ecgdl.inference.prediction import output_paths

    paths = list({path.resolve(): path for path in (locate(record.expanduser()) for record in records)}.values())
    by_name: dict[str, Path] = {}
    for path in paths:
        # Some file systems do not tell cases apart.
        if (other := by_name.setdefault(path.stem.casefold(), path)) != path:
            raise InputError(f"{other} and {path} would share their result files. Give each its own --out.")
        output_paths(out, path.stem, paths)
    return paths
