"""ecgdl score"""

from pathlib import Path
from typing import Annotated, Any

import typer

from ecgdl.cli import console, ec57_tables
from ecgdl.errors import InputError
from ecgdl.files.atomic import json_text


def command(
    challenge: Annotated[str, typer.Argument(help="cinc2017, cinc2021, cpsc2018, cpsc2020, or ec57.")],
    reference: Annotated[Path, typer.Argument(help="The reference file, or the database's folder.")],
    answers: Annotated[Path, typer.Argument(help="The answers, in the challenge's format: a file or a folder.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    training_records: Annotated[
        bool, typer.Option("--training-records", help="Also score the records that the model was trained on.")
    ] = False,
    reference_ext: Annotated[
        str | None, typer.Option(metavar="EXT", help="ec57: the extension of the reference's files; atr by default.")
    ] = None,
    answers_ext: Annotated[
        str | None, typer.Option(metavar="EXT", help="ec57: that of the answers, if the folder has several kinds.")
    ] = None,
    reference_fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="ec57: the rate of records that have no header.")
    ] = None,
    answers_fs: Annotated[
        float | None, typer.Option(metavar="HZ", help="ec57: the rate of answer files that state none.")
    ] = None,
    records: Annotated[str | None, typer.Option(metavar="A,B,...", help="ec57: score these records only.")] = None,
    answered_only: Annotated[
        bool, typer.Option("--answered-only", help="ec57: leave out the records that have no answer file.")
    ] = False,
    paced: Annotated[bool, typer.Option("--paced", help="ec57: also score MIT-BIH's four paced records.")] = False,
    start: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="ec57: when scoring starts; 300 by default.")
    ] = None,
    af_label: Annotated[
        str | None, typer.Option(metavar="NAME", help="ec57: the answers' name for AF; AFIB by default.")
    ] = None,
) -> None:
    """Score answers by a challenge's rules, or by EC57. A challenge takes an answer file, and EC57 annotation files."""
    from ecgdl.evaluation.challenges_files import score_files
    from ecgdl.evaluation.ec57 import score_ec57

    ec57_options: dict[str, Any] = {
        "reference_ext": reference_ext,
        "answers_ext": answers_ext,
        "reference_fs": reference_fs,
        "answers_fs": answers_fs,
        "records": records,
        "answered_only": answered_only or None,
        "paced": paced or None,
        "start_s": start,
        "af_label": af_label,
    }
    given = {name: value for name, value in ec57_options.items() if value is not None}
    is_ec57 = challenge.lower() == "ec57"
    if given and not is_ec57:
        raise InputError(f"{challenge} takes no option but --json and --training-records. The others are for ec57.")
    if is_ec57:
        result = score_ec57(reference, answers, training_records=training_records, **given)
    else:
        result = score_files(challenge, reference, answers, training_records=training_records)
    if as_json:
        console.out.print(json_text(result), end="")
    elif is_ec57:
        ec57_tables.print_result(result)
    else:
        _print_challenge(result)


def _print_challenge(result: dict[str, Any]) -> None:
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
