"""What `ecgdl score ec57` prints."""

from collections.abc import Mapping
from typing import Any

from ecgdl.cli import console
from ecgdl.errors import some

_BEATS = {"qrs": "QRS", "veb": "VEB", "sveb": "SVEB"}
_AF = {"af_episodes": "Episode", "af_duration": "Duration"}
_LONG_AF = {"af_30s_episodes": "Episode", "af_30s_duration": "Duration"}

# The name of a row, and the statistics of a record, or the gross or average ones.
_Row = tuple[str, Mapping[str, Any]]


def print_result(result: Mapping[str, Any]) -> None:
    """A table of beats and two of AF, in per cent, and then what was scored."""
    gross = result["gross"]
    marked = set(result["training_records"]).intersection(result["per_record"])
    rows = [(f"{name}*" if name in marked else name, scores) for name, scores in result["per_record"].items()]
    star = "*" if marked else ""
    rows += [(f"Gross{star}", gross), (f"Average{star}", result["average"])]
    if gross["qrs"]:
        _print_beats(rows)
    else:
        console.out.print("Beats are not scored, because the reference marks none.\n")
    if gross["af_episodes"]:
        _print_af("AF of any length", _AF, rows)
        _print_af("AF of 30 s or more", _LONG_AF, rows)
    else:
        console.out.print("AF is not scored, because the reference marks no rhythm.\n")

    if marked:
        console.out.print("* The model was trained on these records, and the totals include them.")
    files = " against ".join("." + " and .".join(result[side]) for side in ("answers_ext", "reference_ext"))
    faults = ", ".join(f"{len(result[kind]):,} {kind}" for kind in ("missing", "unknown"))
    console.out.print(f"Records: {result['records']:,}; {faults}. Scored {files}, from {result['start_s']:g} s.")
    for reason in dict.fromkeys(result["left_out"].values()):
        names = [name for name, why in result["left_out"].items() if why == reason]
        console.out.print(f"Left out ({reason}): {some(names)}")
    share = gross["unreadable_s"] / gross["scored_s"] if gross["scored_s"] else 0
    console.out.print(f"Marked unreadable: {gross['unreadable_s']:,.0f} of {gross['scored_s']:,.0f} s ({share:.2%})")


def _print_beats(rows: list[_Row]) -> None:
    table = [["Record", *_ratio_titles(_BEATS), "Beats", "VEBs", "SVEBs", "Unreadable s"]]
    for name, scores in rows:
        if scores["qrs"]:
            counts = [_amount(scores[key].get("reference")) for key in _BEATS]
            table.append([name, *_ratios(scores, _BEATS), *counts, _amount(scores.get("unreadable_s"))])
    _print_table("Beats", table)


def _print_af(title: str, statistics: Mapping[str, str], rows: list[_Row]) -> None:
    episodes = next(iter(statistics))
    table = [["Record", *_ratio_titles(statistics), "Episodes", "Answered", "AF s", "Answered s"]]
    for name, scores in rows:
        if scores[episodes].get("reference") == scores[episodes].get("answered") == 0:
            continue  # neither file has any
        amounts = [_amount(scores[key].get(side)) for key in statistics for side in ("reference", "answered")]
        table.append([name, *_ratios(scores, statistics), *amounts])
    if any(any(row[-4:]) for row in table[1:]):
        _print_table(title, table)
    else:
        console.out.print(f"{title}: none in the reference or the answers.\n")


def _print_table(title: str, table: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    console.out.print(f"{title} (Se and +P in %)")
    console.print_columns([[row[0], *map(str.rjust, row[1:], widths[1:])] for row in table])
    console.out.print()


def _ratio_titles(statistics: Mapping[str, str]) -> list[str]:
    return [f"{title} {ratio}" for title in statistics.values() for ratio in ("Se", "+P")]


def _ratios(scores: Mapping[str, Any], statistics: Mapping[str, str]) -> list[str]:
    values = [scores[key][ratio] for key in statistics for ratio in ("sensitivity", "positive_predictivity")]
    return ["-" if value is None else f"{100 * value:.2f}" for value in values]


def _amount(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}"
