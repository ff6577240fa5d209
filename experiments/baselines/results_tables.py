"""Run the studies of studies.py, and write their pages of results_tables/.

    python experiments/baselines/results_tables.py [FOLDER] [--only PAGE ...]

The runs are kept in FOLDER, `results` by default, so it can be stopped, and a second call trains nothing.
"""

import argparse
import sys
from pathlib import Path

import frameworks
import pandas as pd
from pages import DEVELOPED_ON, ON_DS2, PUBLISHED_ON_DS2, Page, by_record, usual_tables, write_page
from studies import ABLATIONS, STUDIES

from ecgdl import Study
from ecgdl.report import Results, compare
from ecgdl.report.formats import Cell, Table, interval, number

PAGES = {
    "inter-vs-intra": Page(
        "MIT-BIH beats, new patients against known ones", DEVELOPED_ON.format("the 22 patients of DS1")
    ),
    "ds1-to-ds2-detected": Page("MIT-BIH beats, DS1 to DS2, detected peaks", ON_DS2, PUBLISHED_ON_DS2),
    "mitdb-to-svdb": Page("From MIT-BIH to svdb", "The test set is {patients} of the 78 records of svdb."),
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
    note = "Intervals are over patients, paired for the change, with no correction for the many rows."
    return Table("ablation", "Macro F1, and F1 by class, on beats2.4s", header, rows, frame, [note])


def tables_of(name: str, results: Results) -> list[Table]:
    if name == "ablation":
        return [by_ablation(results)]
    return [*usual_tables(results), by_record(results)] if name == "ds1-to-ds2-detected" else usual_tables(results)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results"))
    parser.add_argument("--only", nargs="+", choices=list(PAGES), default=list(PAGES))
    options = parser.parse_args()
    runs = options.folder.resolve()
    for name in options.only:
        is_from_manual, files = name == "frameworks", runs / f"{name}-files"
        experiments = frameworks.experiments(files) if is_from_manual else STUDIES[name]
        if failures := Study(experiments, name=name).run(runs / name, report=False).failures:
            sys.exit(f"{name} failed: {failures}")
        results = Results(runs / name)
        findings = [frameworks.round_trip(files, results)] if is_from_manual else []
        write_page(name, PAGES[name], results, tables_of(name, results), findings)


if __name__ == "__main__":
    main()
