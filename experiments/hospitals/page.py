"""Write results_tables/hospitals/ from the run folder of study.yaml.

ecgdl run experiments/hospitals/study.yaml --out results/hospitals
python experiments/hospitals/page.py results/hospitals
"""

import argparse
import shutil
import sys
from dataclasses import replace
from pathlib import Path

from ecgdl.report import Results
from ecgdl.report.formats import Table, csv_text, markdown

PAGE = Path(__file__).parents[2] / "results_tables" / "hospitals"
INTRODUCTION = (
    "`ecgdl run experiments/hospitals/study.yaml` trains each network once on PTB-XL's folds 1 to 8, and "
    "`experiments/hospitals/page.py` writes this page. Thresholds and recalibration come from fold 9. Nothing was "
    "chosen on fold 10 or on the external sets. Those are samples, whose sizes the cohort gives, and "
    "`cinc2021-chapman_shaoxing` is another sample of `arr10000`. See also [how these pages are read](../README.md)."
)
# The kinds of table that the page shows, under their headings. Every table of the report gets its CSV file.
SECTIONS = {
    "external": "At other hospitals",
    "comparisons": "The two networks on fold 10",
    "subgroups": "Subgroups",
    "calibration": "Calibration",
    "cohort": "Cohort",
}
FIGURES = ("external", "subgroups", "calibration")
CAUTIONS = ("Subgroups differ", "Thresholds fail elsewhere", "External sets", "Training diverged", "Notes from the run")


def on_test_folds(table: Table) -> Table:
    """Calibration has a row for each class at each place, which is too long for a page."""
    place = table.header.index("Tested on")
    rows = [row for row in table.rows if row[place] == table.rows[0][place]]
    return replace(table, rows=rows, notes=[*table.notes, "calibration.csv has the external sets too."])


def write_page(run: Path, out: Path) -> None:
    results = Results(run)
    if not all(entry.complete for entry in results.entries):
        sys.exit(f"{run} is not finished. Run the study again.")
    (tables,) = results.block_tables.values()
    out.mkdir(parents=True, exist_ok=True)
    for kind, table in tables.items():
        if kind != "grid":
            (out / f"{kind}.csv").write_text(csv_text(table.frame), encoding="utf-8")

    shown = tables | {"calibration": on_test_folds(tables["calibration"])}
    parts = ["# Trained on PTB-XL, and scored at other hospitals", INTRODUCTION]
    for kind, heading in SECTIONS.items():
        parts += [f"## {heading}", replace(shown[kind], cautions={}).markdown()]
        if kind in FIGURES:
            shutil.copy(min(run.glob(f"figures/{kind}_*.png")), out / f"{kind}.png")
            parts.append(f"![{heading}]({kind}.png)")
    sentences = [sentence for heading in CAUTIONS for sentence in results.warnings.get(heading, ())]
    parts += ["## Cautions", "\n".join(f"- {markdown(sentence)}" for sentence in sentences) or "None."]
    references = (f"{number}. {markdown(text)}" for number, text in enumerate(results.methods.references, 1))
    parts += ["## Methods", markdown(results.methods.text), hardware(results), "\n".join(references)]
    (out / "README.md").write_text("\n\n".join(part.strip() for part in parts) + "\n", encoding="utf-8")


def hardware(results: Results) -> str:
    machine = results.entries[0].manifest["hardware"]
    minutes = ", ".join(f"{row.model} {row.train_s / 60:.0f}" for row in results.summary.itertuples())
    gpu = "with a GPU" if machine["gpus"] else "no GPU"
    return f"{machine['processor']}, {gpu}. Minutes of training, beside other work: {minutes}."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("--out", type=Path, default=PAGE)
    options = parser.parse_args()
    write_page(options.run, options.out)
