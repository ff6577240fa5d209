"""Write the derived files of a run folder."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from ecgdl._support.forks import in_forks
from ecgdl._support.progress import progress_bar
from ecgdl._support.version import __version__
from ecgdl.evaluation.metrics import checked_metric
from ecgdl.reference.attached import state_of_rows
from ecgdl.report.entries import Entry
from ecgdl.report.figures.catalogue import Plot, detailed, overview_plots
from ecgdl.report.formats import csv_text
from ecgdl.report.latex import document, methods_text
from ecgdl.report.ledger import Ledger
from ecgdl.report.results import Results, state_of
from ecgdl.report.variants import History
from ecgdl.runs.storage import RunFolder

_PAGE = "report.html"
_SUFFIXES = ("png", "pdf")
# Raise this when the same stored results get another report, so that the old one is not kept.
_REVISION = 8


def write_report(
    folder: Path | str,
    *,
    everything: bool = False,
    figures: bool = True,
    all_figures: bool = False,
    rebuild: bool = False,
    metric: str | None = None,
) -> str:
    """Write summary.csv, scores.csv, tables/, figures/ and report.html; return the scores and cautions as text.

    Only what is out of date is made again. Files of an earlier report that no longer hold are deleted, but one that
    was edited is moved to kept/.

    Args:
        folder: What `ecgdl run` wrote to.
        everything: Include the experiments that a later run replaced.
        figures: With False, write the CSV files and tables only, which is quick.
        all_figures: Draw the figures of every experiment, however many there are.
        rebuild: Make everything again.
        metric: "macro_f1" or "macro_auc", in place of the one that the last run had.
    """
    run = RunFolder(folder)
    states = {stored.name: state_of(stored) for stored in run.experiments(everything)}
    # Replaced experiments count as variants that were tried, so the report depends on them too.
    history = History.of(run)
    replaced = {stored.name: state_of(stored) for stored in history.experiments if stored.name not in history.current}
    metric = run.metric if metric is None else checked_metric("metric", metric)
    source = _digest(run.name, states, replaced, metric, state_of_rows(run.path))
    page_source = _digest(source, all_figures)
    ledger = Ledger(run.path)
    if rebuild:
        ledger.distrust()
    # A page with all figures serves a caller who asks for fewer.
    has_page = any(ledger.was_made_from(_PAGE, key) for key in (page_source, _digest(source, True)))
    if ledger.is_whole() and ledger.was_made_from("summary.csv", source) and (has_page or not figures):
        return ledger.text

    results = Results(run.path, everything=everything, metric=metric)
    files = {"summary.csv": csv_text(results.summary), "scores.csv": csv_text(results.long)}
    for table in results.tables.values():
        files |= {f"tables/{name}": content for name, content in table.files().items()}
    overviews = {block: overview_plots(entries) for block, entries in results.blocks.items()}
    captions = {plot.name: plot.caption for plots in overviews.values() for plot in plots}
    files["tables/all.tex"] = document(results.tables, captions, results.warnings)
    files["tables/methods.tex"] = methods_text(results.methods.text, results.methods.references)
    details = detailed(results.entries, all_figures) if figures or ledger.has_figures() else {}
    plots = {
        plot: _digest([_state_of_entry(entry, states) for entry in plot.entries], metric)
        for group in [*overviews.values(), *details.values()]
        for plot in group
    }
    drawn = {name: key for plot, key in plots.items() for name in _figure_files(plot)} | {_PAGE: page_source}

    # The tables go first and the stale figures with them, so that a failure to draw leaves nothing untrue.
    ledger.begin(dict.fromkeys(files, source) | drawn, at_once=files)
    if figures:
        from ecgdl.report.page import page

        _draw_missing(plots, ledger)
        ledger.write({_PAGE: page(results, overviews, details, run.path / "figures")}, page_source)
    ledger.finish(str(results))
    return ledger.text


def _state_of_entry(entry: Entry, states: Mapping[str, str]) -> tuple[str, list[str]]:
    """The folder of a stored row is named by its content."""
    return entry.variant, [run.stored.folder.name if entry.row else states[run.name] for run in entry.runs]


def _draw_missing(sources: Mapping[Plot, str], ledger: Ledger) -> None:
    plots = [plot for plot in sources if not all(ledger.is_fresh(name, sources[plot]) for name in _figure_files(plot))]
    if not plots:
        return
    from ecgdl.report.figures.style import files_of

    with (
        in_forks(lambda plot: files_of(plot.draw()), plots, least_share=2) as drawn,
        progress_bar("Drawing figures", len(plots)) as advance,
    ):
        for plot, by_suffix in drawn:
            ledger.write({f"figures/{plot.name}.{suffix}": by_suffix[suffix] for suffix in _SUFFIXES}, sources[plot])
            advance()


def _figure_files(plot: Plot) -> list[str]:
    return [f"figures/{plot.name}.{suffix}" for suffix in _SUFFIXES]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr((__version__, _REVISION, parts)).encode()).hexdigest()[:24]
