"""ecgdl reference"""

from pathlib import Path
from typing import Annotated

import typer

from ecgdl._support.paths import use_data_root
from ecgdl.cli import console
from ecgdl.cli.dataset_options import Data
from ecgdl.errors import EcgdlError

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="List, store, check and rebuild stored baselines.")

_Rows = Annotated[
    Path | None, typer.Option("--rows", metavar="DIR", help="A folder of stored rows. By default those of ecgdl.")
]
_Jobs = Annotated[int | None, typer.Option(metavar="N", help="Folds at once. 0 runs them in this process.")]
_Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Say where a file is, such as dataset.path=DIR. Repeatable."),
]


@app.command("list")
def listing(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="The same as --rows.")] = None,
    rows: _Rows = None,
) -> None:
    """List stored rows, with their scores, budgets and versions."""
    from ecgdl.reference.budget import budget_of
    from ecgdl.reference.reading import open_rows, stored_offers
    from ecgdl.report.formats import NOTHING, number, one_line

    reference = folder or rows or True
    if not stored_offers(reference):
        console.out.print("ecgdl has no stored baseline yet.")
        return
    lines = [["name", "pooled macro F1", "macro AUC", "AUC tests", "budget", "ecgdl"]]
    for row in open_rows(reference):
        overall = row.scores.pooled["test"].scores.overall
        scores = [number(overall["macro_f1"]), number(overall["macro_auc"]), "no" if row.ranks is None else "yes"]
        made = [str(budget_of(row.manifest) or NOTHING), row.manifest["versions"]["ecgdl"]]
        lines.append([one_line(text) for text in (row.name, *scores, *made)])
    console.print_columns(lines)


@app.command("store")
def storing(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder that `ecgdl run` wrote to.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of rows. It may hold others already.")],
    models: Annotated[
        list[str] | None, typer.Option("--model", metavar="NAME", help="Store only this model. Repeatable.")
    ] = None,
    auc: Annotated[
        bool | None,
        typer.Option(help="Keep what tests of macro AUC need. By default for whole recordings and metric: macro_auc."),
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Delete earlier rows of the same names and seed.")] = False,
    data: Data = None,
    overrides: _Overrides = None,
) -> None:
    """Keep a run's finished experiments as stored rows."""
    from ecgdl.reference import store

    use_data_root(data)
    _print_written(store(run, out, models=models or (), auc=auc, replace=replace, overrides=overrides or ()), out)


@app.command("check")
def checking(
    name: Annotated[list[str], typer.Argument(metavar="NAME", help="A row's name, or enough words of it.")],
    folds: Annotated[
        list[int] | None, typer.Option("--fold", metavar="N", help="Train only this fold, from 0. Repeatable.")
    ] = None,
    rows: _Rows = None,
    tolerance: Annotated[
        float, typer.Option(metavar="F1", help="How far macro F1 may be off on another machine.")
    ] = 0.05,
    work: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the new run here, so that it can be resumed.")
    ] = None,
    data: Data = None,
    overrides: _Overrides = None,
    jobs: _Jobs = None,
) -> None:
    """Train a stored row again, and compare its scores. Exits with 1 if they do not agree."""
    from ecgdl.reference import check

    use_data_root(data)
    words, overrides = " ".join(name), overrides or []
    found = check(
        words, rows or True, folds=folds or (), work=work, tolerance=tolerance, overrides=overrides, jobs=jobs
    )
    console.out.print(str(found))
    if not found.agrees:
        raise EcgdlError(f"{found.name} was not reproduced.")


@app.command("rebuild")
def rebuilding(
    only: Annotated[
        list[str] | None, typer.Argument(metavar="[WORDS]", help="Only the rows with these words in their names.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder of the new rows. It may be that of the old ones.")
    ] = Path("results") / "rebuilt-rows",
    rows: _Rows = None,
    work: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the new runs are kept. Delete it to train all once more.")
    ] = Path("results") / "rebuild",
    data: Data = None,
    overrides: _Overrides = None,
    jobs: _Jobs = None,
) -> None:
    """Train every stored row again from its config. Run again, it does only what is missing."""
    from ecgdl.reference import rebuild

    use_data_root(data)
    words = " ".join(only) if only else None
    _print_written(rebuild(out, rows or True, only=words, work=work, overrides=overrides or (), jobs=jobs), out)


def _print_written(folders: list[Path], out: Path) -> None:
    from ecgdl.report.formats import count

    for folder in folders:
        size_kb = sum(path.stat().st_size for path in folder.iterdir()) / 1000
        console.out.print(f"{folder.name}  {size_kb:,.0f} kB")
    console.out.print(f"Wrote {count(len(folders), 'row')} to {out}. Use them with reference: {out}")
