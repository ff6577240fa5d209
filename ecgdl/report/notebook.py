"""What a notebook shows for results, scores and a finished run. templates/notebook.html has the markup."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ecgdl.report import html, tables
from ecgdl.report.cautions import Cautions, cautions
from ecgdl.report.entries import Entry
from ecgdl.report.formats import Table
from ecgdl.report.scores import Scores
from ecgdl.report.variants import History, Variants, count_variants
from ecgdl.runs.storage import RunFolder


class ShownBlock(NamedTuple):
    """One dataset, task and scheme. `leads` say how each best model stands against the next."""

    macro: Table
    leads: Sequence[str]
    more: Sequence[Table]


def results_html(blocks: Sequence[ShownBlock], notes: Sequence[str], found: Cautions) -> str:
    return html.render("results", blocks=blocks, notes=notes, cautions=found)


@html.view.register
def scores_html(scores: Scores) -> str:
    """The experiment's macro F1 and its scores by class, with its cautions."""
    entry = Entry((scores,))
    shown = [tables.macro_table([entry])]
    if entry.scored:
        shown.append(tables.class_table(entry.block, [entry]))
    notes = [*dict.fromkeys(note for table in shown for note in table.notes), f"Experiment: {scores.name}"]

    variants = Variants()
    if not entry.row:
        run = RunFolder(scores.stored.folder.parents[1])
        variants = count_variants([entry], History.of(run))[entry]
    # One seed was asked for, so the others were not dropped.
    found = cautions([entry], [], {entry: replace(variants, dropped_seeds=())})
    return html.render("scores", tables=shown, notes=notes, cautions=found)


def failures_html(failures: Mapping[str, str]) -> str:
    """The cause for each experiment that failed; nothing if none did."""
    causes = [f"{name}: {cause}" for name, cause in failures.items()]
    return html.render("failures", causes=causes) if causes else ""


def outdated_html(text: str) -> str:
    """Results as they were printed, of a run folder that has changed since."""
    return html.render("outdated", text=text)
