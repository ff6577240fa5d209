"""Writing a page of results_tables/, with a CSV file for each of its tables."""

import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ecgdl.evaluation.metrics import macro_f1
from ecgdl.report import Results
from ecgdl.report.formats import Cell, Table, csv_text, number

ROOT = Path(__file__).parents[2]
_KINDS = ("cinc2017_score", "macro_f1", "capped_f1", "subgroups", "classes", "comparisons", "capped_comparisons")
_CITATION_NUMBER = re.compile(r" \[\d+\]")
_CAUTIONS = ("Few patients", "Training diverged", "Classes never answered")
# How the notes start that every page would repeat. results_tables/README.md explains those columns once.
_LEGENDS = (
    "Pooled:",
    "Validation:",
    "Trials:",
    "Scores of the test predictions",
    "Se:",
    "The interval and p",
    "The verdict",
    "Could find:",
    "As fitted:",
)


@dataclass(frozen=True)
class Page:
    """The words of a page.

    Attributes:
        note: What a reader must know of the first table. `{patients}` stands for the number of test patients.
        published: Others' figures that its tables have no column for.
    """

    title: str
    note: str = ""
    published: str = ""


def usual_tables(results: Results) -> list[Table]:
    """The report's tables, without what a page says once or leaves to results_tables/README.md."""
    tables, said = [], list(_LEGENDS)
    for table in (table for kind in _KINDS for table in results.tables.values() if table.name.startswith(kind)):
        notes = [note for note in table.notes if not note.startswith(tuple(said))]
        said += notes
        shortened = replace(table, notes=notes, cautions={})
        tables.append(_of_the_leader(shortened) if "comparisons" in table.name else shortened)
    return tables


def _of_the_leader(comparisons: Table) -> Table:
    """Only the best model's pairs, which come first. The CSV file keeps them all."""
    ahead = comparisons.header.index("Ahead")
    rows = [row for row in comparisons.rows if row[ahead] == comparisons.rows[0][ahead]]
    if len(rows) == len(comparisons.rows):
        return comparisons
    note = f"{_stem(comparisons)}.csv has all {len(comparisons.rows)} pairs, and Holm's correction is for them all."
    return replace(comparisons, rows=rows, notes=[*comparisons.notes, note])


def by_record(results: Results) -> Table:
    """DS2 has one record for each patient."""
    scores = results.scores(model="contextnet")
    frame = scores.per_patient.rename(index={"201": "202"}).rename_axis("record").sort_index().reset_index()
    header = ["Record", "Beats", "Errors", *(text for name in scores.classes for text in (name, f"F1 of {name}"))]
    columns = ["items", "errors", *(f"{kind}_{name}" for name in scores.classes for kind in ("support", "f1"))]
    rows = [
        [row["record"], *(Cell(number(row[c]) if c.startswith("f1") else f"{row[c]:,}") for c in columns)]
        for row in frame.to_dict("records")
    ]
    tally = scores.pooled().tally
    share = frame.set_index("record").support_SVEB["232"] / frame.support_SVEB.sum()
    others = macro_f1(tally.counts[[name != "232" for name in tally.patients]].sum(axis=0))
    note = f"Record 232 holds {share:.0%} of the SVEB. Without it, macro F1 is {others:.3f}."
    return Table("records", "contextnet on each record", header, rows, frame, [note])


def write_page(name: str, page: Page, results: Results, tables: Sequence[Table], facts: Sequence[str]) -> None:
    """The first table comes before the page's words and `facts`, and the others after them."""
    note = page.note.format(patients=f"{results.summary.test_patients.max():,}")
    parts = [tables[0].markdown(), note, *facts]
    if page.published:
        parts.append(f"**Published, not measured here.** {page.published}")
    parts += [table.markdown() for table in tables[1:]]
    if cautions := [sentence for heading in _CAUTIONS for sentence in results.warnings.get(heading, ())]:
        parts += ["## Cautions", "\n".join(f"- {sentence}" for sentence in cautions)]
    # The rest of the methods paragraph repeats the recipes under the first table, and docs/statistics.md.
    data = results.methods.text.partition(" The classifiers were:")[0]
    parts += ["## Data and hardware", _CITATION_NUMBER.sub("", data), hardware(results)]
    write_files(name, page.title, parts, tables)


def write_references(references: Iterable[str]) -> None:
    distinct = set(references)
    # A paper that gave both a database and a model is cited twice, once with the database's licence after it.
    fullest = [text for text in distinct if not any(other.startswith(text) for other in distinct - {text})]
    lines = "\n".join(f"- {text}" for text in sorted(fullest))
    text = f"# References\n\nThe databases and models of [these results](README.md).\n\n{lines}\n"
    (ROOT / "results_tables/references.md").write_text(text, encoding="utf-8")


def write_files(name: str, title: str, paragraphs: Iterable[str], tables: Iterable[Table]) -> None:
    folder = ROOT / "results_tables" / name
    folder.mkdir(parents=True, exist_ok=True)
    paragraphs = [f"# {title}", "See [how these pages are made and read](../README.md).", *paragraphs]
    text = "\n\n".join(paragraph.strip() for paragraph in paragraphs if paragraph)
    (folder / "README.md").write_text(text + "\n", encoding="utf-8")
    for table in tables:
        (folder / f"{_stem(table)}.csv").write_text(csv_text(table.frame), encoding="utf-8")


def _stem(table: Table) -> str:
    return re.sub(r"_(mitdb|cinc|svdb|ptbxl|arr10000|combined).*", "", table.name)


def replace_readme_table(first_heading: str, lines: Iterable[str]) -> None:
    """Put a table in place of the README's one whose first column has this heading."""
    readme = ROOT / "README.md"
    old_table = rf"\| {re.escape(first_heading)} \|.*\n(\|.*\n)*"
    text, found = re.subn(old_table, lambda _: "\n".join(lines) + "\n", readme.read_text("utf-8"))
    if found != 1:
        sys.exit(f"{readme} has {found} tables that start with '{first_heading}', and should have one.")
    readme.write_text(text, encoding="utf-8")


def hardware(results: Results) -> str:
    manifests = [scores.stored.manifest for scores in results.experiments.values()]
    processors = sorted({manifest["hardware"]["processor"] for manifest in manifests})
    machine = processors[0] if len(processors) == 1 else f"Several processors ({'; '.join(processors)})"
    threads = {str(manifest["engine"]["threads"]) for manifest in manifests if manifest["engine"]}
    per_fold = f", {'/'.join(sorted(threads))} thread a fold" if threads else ""
    trained_here = results.summary.query("model != 'majority' and not trained_elsewhere")
    seconds = trained_here.tuning_s.fillna(trained_here.train_s)
    minutes = seconds.groupby(trained_here.model, sort=False).sum() / 60
    spent = ", ".join(f"{model} {value:.1f}" for model, value in minutes.items())
    return f"{machine}{per_fold}, no GPU. Minutes of training in all, beside other work: {spent}."
