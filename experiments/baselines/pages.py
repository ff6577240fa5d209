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
_KINDS = ("macro_auc", "macro_f1", "inter_vs_intra", "patients_needed", "challenge", "classes", "comparisons")
_CAUTIONS = ("Few patients", "Training diverged", "Classes never answered")

ON_DS2 = "Much of the score rests on record 232, as shown below."
PUBLISHED_ON_DS2 = (
    "With annotated peaks, F1 of SVEB and VEB: 0.51 and 0.80 (de Chazal et al., 2004); 0.82 and 0.95, with a macro F1 "
    "of 0.92 (Zahid et al., 2022)."
)
PUBLISHED_ON_CINC = "The challenge's winners scored 0.83 on its hidden test set, which is not the data scored here."
DEVELOPED_ON = "contextnet was developed on {}, which these folds include, so its score is somewhat flattered."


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
    """Without their cautions, which a page gives once."""
    tables = [table for kind in _KINDS for table in results.tables.values() if table.name.startswith(kind)]
    return [replace(table, cautions={}) for table in tables]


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


def write_page(name: str, page: Page, results: Results, tables: Sequence[Table], findings: Iterable[str] = ()) -> None:
    """The first table comes before the page's words, and the others after them."""
    note = page.note.format(patients=f"{results.summary.test_patients.max():,}")
    parts = [tables[0].markdown(), note, *findings]
    if page.published:
        parts.append(f"**Published, not measured here.** {page.published}")
    parts += [table.markdown() for table in tables[1:]]
    if cautions := [sentence for heading in _CAUTIONS for sentence in results.warnings.get(heading, ())]:
        parts += ["## Cautions", "\n".join(f"- {sentence}" for sentence in cautions)]
    references = "\n".join(f"{index}. {text}" for index, text in enumerate(results.methods.references, 1))
    parts += ["## Method, budget and hardware", results.methods.text, _hardware(results), references]
    write_files(name, page.title, parts, tables)


def write_files(name: str, title: str, paragraphs: Iterable[str], tables: Iterable[Table]) -> None:
    folder = ROOT / "results_tables" / name
    folder.mkdir(parents=True, exist_ok=True)
    paragraphs = [f"# {title}", f"Written by `python experiments/baselines/{Path(sys.argv[0]).name}`.", *paragraphs]
    text = "\n\n".join(paragraph.strip() for paragraph in paragraphs if paragraph)
    (folder / "README.md").write_text(text + "\n", encoding="utf-8")
    for table in tables:
        stem = re.sub(r"_(mitdb|cinc|svdb|ptbxl|arr10000).*", "", table.name)
        (folder / f"{stem}.csv").write_text(csv_text(table.frame), encoding="utf-8")


def replace_readme_table(first_heading: str, lines: Iterable[str]) -> None:
    """Put a table in place of the README's one whose first column has this heading."""
    readme = ROOT / "README.md"
    old_table = rf"\| {re.escape(first_heading)} \|.*\n(\|.*\n)*"
    text, found = re.subn(old_table, lambda _: "\n".join(lines) + "\n", readme.read_text("utf-8"))
    if found != 1:
        sys.exit(f"{readme} has {found} tables that start with '{first_heading}', and should have one.")
    readme.write_text(text, encoding="utf-8")


def _hardware(results: Results) -> str:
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
