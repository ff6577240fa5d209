"""Run the studies of studies.py, and write results_tables/ and the README's table from them.

    python experiments/results_tables.py [FOLDER] [--only PAGE ...]

The runs are kept in FOLDER, `results` by default, so it can be stopped, and a second call trains nothing.
"""

import argparse
import sys
from pathlib import Path

import frameworks
import pandas as pd
from pages import (
    DEVELOPED_ON,
    PUBLISHED_ON_CINC,
    PUBLISHED_ON_DS2,
    Page,
    replace_readme_table,
    usual_tables,
    write_page,
)
from studies import ABLATIONS, LARGER, STUDIES

from ecgdl import Study
from ecgdl.evaluation.metrics import macro_f1
from ecgdl.report import Results, compare
from ecgdl.report.formats import Cell, Table, interval, number

_ON_DS1 = DEVELOPED_ON.format("the 22 patients of DS1")
_ON_DS2 = "Records 201 and 202 are of one person, on both sides. Much of the score rests on record 232, as shown below."
PAGES = {
    "mitdb-form": Page(
        "MIT-BIH beats, 10 folds of new patients",
        _ON_DS1,
        "The best of Merdjanovska and Rashkovska (2023) is 0.629 on beats, 0.617 on windows2.5s and 0.543 on "
        "windows10s. Their networks were not run on windows here.",
    ),
    "inter-vs-intra": Page("MIT-BIH beats, new patients against known ones", _ON_DS1),
    "ds1-to-ds2": Page("MIT-BIH beats, DS1 to DS2, annotated peaks", _ON_DS2, PUBLISHED_ON_DS2),
    "ds1-to-ds2-detected": Page("MIT-BIH beats, DS1 to DS2, detected peaks", _ON_DS2, PUBLISHED_ON_DS2),
    "mitdb-rhythm": Page(
        "MIT-BIH rhythms, 10 folds of new patients",
        _ON_DS1,
        "The best of Merdjanovska and Rashkovska (2023) is 0.474, by resnet.",
    ),
    "mitdb-to-svdb": Page("From MIT-BIH to svdb", "The test set is {patients} of the 78 records of svdb."),
    "cinc2017": Page(
        "CinC 2017, 10 folds",
        DEVELOPED_ON.format("A00001 to A04000")
        + " The database names no patients, so one person may be on both sides.",
        PUBLISHED_ON_CINC,
    ),
    "ablation": Page(
        "What contextnet's inputs are worth, 7 folds of DS1",
        DEVELOPED_ON.format("DS1") + " Each row has one seed. All have the budget of mitdb-contextnet.",
    ),
    "svdb-fine-tuning": Page(
        "Fine-tuning on svdb, against training from nothing",
        "`pretrained` is the bundled beat model, which learned from MIT-BIH, and `contextnet` is the same network from "
        "nothing. The data is {patients} of the 78 records of svdb. A share is of the training patients: every row "
        "also uses all of a fold's validation patients, to choose its learning rate.",
    ),
    "frameworks": Page(
        "Keras, PyTorch, scikit-learn and a table of answers, on MIT-BIH beats",
        "This is the example of [the manual](../../docs/other-frameworks.md). Its models are small, and briefly "
        "trained. It shows that they can be compared, and says nothing about the frameworks.",
    ),
}
_CAPPED = (
    "resnet, gruattnet and rtacnn had one small budget, given below. It understates them, so these rows do not rank "
    "the architectures. The cautions list the folds in which a model learned nothing but the commonest class."
)
# The README's rows: the study, the segmentation, and the best figure of the one paper that it is set beside.
HEADLINES = {
    "MIT-BIH beats, 10 folds": ("mitdb-form", "beats2.4s", "0.629 (the ECGDL paper)"),
    "MIT-BIH beats, DS1 to DS2": ("ds1-to-ds2", "beats2.4s", "0.92 (Zahid et al., 2022)"),
    "MIT-BIH rhythms, 10 folds": ("mitdb-rhythm", "windows10s", "0.474 (the ECGDL paper)"),
}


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


def by_ablation(results: Results) -> Table:
    scores = {label: results.experiments[experiment.plan().name] for label, experiment in ABLATIONS.items()}
    whole, rows, values = next(iter(scores.values())), [], []
    for label, own in scores.items():
        gap = compare(own, whole)
        pooled, change = (own.macro_f1_pooled, own.ci_low, own.ci_high), (gap.difference, gap.ci_low, gap.ci_high)
        texts = [interval(*pooled), "" if own is whole else interval(*change), *map(number, own.per_class.f1)]
        rows.append([label, *map(Cell, texts)])
        values.append([label, *pooled, *change, *own.per_class.f1])
    header = ["contextnet", "Pooled macro F1 (95%)", "Change (95%)", *whole.classes]
    columns = ["variant", "macro_f1_pooled", "ci_low", "ci_high", "change", "change_low", "change_high"]
    frame = pd.DataFrame(values, columns=[*columns, *(f"f1_{name}" for name in whole.classes)])
    note = "Intervals are from a bootstrap over patients, paired for the change, with no correction for the many rows."
    return Table("ablation", "Macro F1, and F1 by class, on beats2.4s", header, rows, frame, [note])


def tables_of(name: str, results: Results) -> list[Table]:
    if name == "ablation":
        return [by_ablation(results)]
    return [*usual_tables(results), by_record(results)] if name.startswith("ds1-to-ds2") else usual_tables(results)


def headline(results: dict[str, Results]) -> list[str]:
    lines = [
        "| Macro F1 on new patients | `cnn` | `contextnet` | `contextnet`, pooled (95% interval) | Best in one paper |",
        "|---|--:|--:|--:|---|",
    ]
    for title, (name, transform, published) in HEADLINES.items():
        cnn, ours = (results[name].scores(model=model, transform=transform) for model in ("cnn", "contextnet"))
        pooled = interval(ours.macro_f1_pooled, ours.ci_low, ours.ci_high)
        link = f"[{title}](results_tables/{name}/README.md)"
        lines.append(f"| {link} | {cnn.macro_f1:.3f} | {ours.macro_f1:.3f} | {pooled} | {published} |")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
    parser.add_argument("--only", nargs="+", choices=list(PAGES), default=list(PAGES))
    options = parser.parse_args()
    runs, results = options.folder.resolve(), {}
    for name in options.only:
        is_from_manual, files = name == "frameworks", runs / f"{name}-files"
        experiments = frameworks.experiments(files) if is_from_manual else STUDIES[name]
        if failures := Study(experiments, name=name).run(runs / name, report=False).failures:
            sys.exit(f"{name} failed: {failures}")
        results[name] = Results(runs / name)
        findings = [frameworks.round_trip(files, results[name])] if is_from_manual else []
        if results[name].summary.model.isin(LARGER).any():
            findings.append(_CAPPED)
        write_page(name, PAGES[name], results[name], tables_of(name, results[name]), findings)
    if all(name in results for name, _, _ in HEADLINES.values()):
        replace_readme_table("Macro F1 on new patients", headline(results))


if __name__ == "__main__":
    main()
