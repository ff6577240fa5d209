"""ecgdl score"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ecgdl.cli import console
from ecgdl.files.atomic import json_text


def command(
    challenge: Annotated[str, typer.Argument(help="cinc2017, cpsc2018 or cpsc2020.")],
    reference: Annotated[Path, typer.Argument(help="The reference file, or the database's folder.")],
    answers: Annotated[Path, typer.Argument(help="The answers, in the challenge's format.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Give a challenge's official score of an answer file."""
    from ecgdl.evaluation.challenges_files import score_files

    result = score_files(challenge, reference, answers)
    if as_json:
        console.out.print(json_text(result), end="")
        return
    if "score" in result:
        groups = [[name, _share(value)] for name, value in result.items() if name.startswith("f_")]
        classes = [[f"F1 {name}", _share(value)] for name, value in result["f1"].items()]
        console.print_columns([["score", _share(result["score"])], *groups, *classes])
    else:
        header = ["", "error", "found", "missed", "false", "sensitivity", "positive predictivity"]
        console.print_columns([header, _event_row(result, "pvc"), _event_row(result, "spb")])
    faults = ", ".join(f"{len(result[kind]):,} {kind}" for kind in ("missing", "doubled", "unknown"))
    console.out.print(f"Records: {result['records']:,}; {faults}")


def _event_row(result: dict[str, Any], event: str) -> list[str]:
    counts = [result[f"{event}_err"], *(result[event][name] for name in ("found", "missed", "false"))]
    shares = [_share(result[event][name]) for name in ("sensitivity", "positive_predictivity")]
    return [f"{event.upper()}_err", *map(str, counts), *shares]


def _share(value: float | None) -> str:
    return "undefined" if value is None else f"{value:.4f}"
