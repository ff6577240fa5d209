"""Run the studies of studies.py, and write results_tables/ and the README's table from them.

    python experiments/results_tables.py [FOLDER] [--only PAGE ...]

The runs are kept in FOLDER, `results` by default, so it can be stopped, and a second call trains nothing.
"""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path

import frameworks
import pandas as pd
from studies import ABLATIONS, LARGER, STUDIES

from ecgdl import Study
from ecgdl.evaluation.metrics import macro_f1
from ecgdl.report import Results, compare
from ecgdl.report.formats import Cell, Table, csv_text, interval, number

ROOT = Path(__file__).parents[1]
SHOWN = ("macro_f1", "inter_vs_intra", "patients_needed", "challenge", "classes", "comparisons")
_DS2 = (
    "With annotated peaks, F1 of SVEB and VEB: 0.51 and 0.80 (de Chazal et al., 2004); 0.82 and 0.95, with a macro F1 "
    "of 0.92 (Zahid et al., 2022)."
)
# The title of each page, and the published figures that its tables have no column for.
PAGES = {
    "mitdb-form": (
        "MIT-BIH beats, 10 folds of new patients",
        "The best of Merdjanovska and Rashkovska (2023) is 0.629 on beats, 0.617 on windows2.5s and 0.543 on "
        "windows10s. Their networks were not run on windows here.",
    ),
    "inter-vs-intra": ("MIT-BIH beats, new patients against known ones", ""),
    "ds1-to-ds2": ("MIT-BIH beats, DS1 to DS2, annotated peaks", _DS2),
    "ds1-to-ds2-detected": ("MIT-BIH beats, DS1 to DS2, detected peaks", _DS2),
    "mitdb-rhythm": (
        "MIT-BIH rhythms, 10 folds of new patients",
        "The best of Merdjanovska and Rashkovska (2023) is 0.474, by resnet.",
    ),
    "mitdb-to-svdb": ("From MIT-BIH to svdb", ""),
    "cinc2017": (
        "CinC 2017, 10 folds",
        "The challenge's winners scored 0.83 on its hidden test set, which is not the data scored here.",
    ),
    "ablation": ("What contextnet's inputs are worth, 7 folds of DS1", ""),
    "svdb-fine-tuning": ("Fine-tuning on svdb, against training from nothing", ""),
    "frameworks": ("Keras, PyTorch, scikit-learn and a table of answers, on MIT-BIH beats", ""),
}
_CAPPED = (
    "resnet, gruattnet and rtacnn had one small budget, given below. It understates them, so these rows do not rank "
    "the architectures. The cautions list the folds in which a model learned nothing but the commonest class."
)
_DEVELOPED = "contextnet was developed on {}, which these folds include, so its score is somewhat flattered."
NOTES = {
    **dict.fromkeys(("mitdb-form", "inter-vs-intra", "mitdb-rhythm"), _DEVELOPED.format("the 22 patients of DS1")),
    **dict.fromkeys(
        ("ds1-to-ds2", "ds1-to-ds2-detected"),
        "Records 201 and 202 are of one person, on both sides. Much of the score rests on record 232, as shown below.",
    ),
    "mitdb-to-svdb": "The test set is {patients} of the 78 records of svdb.",
    "cinc2017": _DEVELOPED.format("A00001 to A04000")
    + " The database names no patients, so one person may be on both sides.",
    "ablation": _DEVELOPED.format("DS1") + " Each row has one seed. All have the budget of mitdb-contextnet.",
    "svdb-fine-tuning": "`pretrained` is the bundled beat model, which learned from MIT-BIH, and `contextnet` is the "
    "same network from nothing. The data is {patients} of the 78 records of svdb. A share is of the training "
    "patients: every row also uses all of a fold's validation patients, to choose its learning rate.",
    "frameworks": "This is the example of [the manual](../../docs/other-frameworks.md). Its models are small, and "
    "briefly trained. It shows that they can be compared, and says nothing about the frameworks.",
}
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


def hardware(results: Results) -> str:
    manifests = [scores.stored.manifest for scores in results.experiments.values()]
    processors = " and ".join(sorted({manifest["hardware"]["processor"] for manifest in manifests}))
    threads = "/".join(sorted({str(manifest["engine"]["threads"]) for manifest in manifests if manifest["engine"]}))
    trained_here = results.summary.query("model != 'majority' and not trained_elsewhere")
    seconds = trained_here.tuning_s.fillna(trained_here.train_s)
    minutes = seconds.groupby(trained_here.model, sort=False).sum() / 60
    spent = ", ".join(f"{model} {value:.1f}" for model, value in minutes.items())
    return f"{processors}, {threads} thread a fold, no GPU. Minutes of training in all, beside other work: {spent}."


def write_page(name: str, results: Results, findings: list[str]) -> None:
    title, published = PAGES[name]
    tables = [table for kind in SHOWN for table in results.tables.values() if table.name.startswith(kind)]
    # The page gives its cautions once, not under each table.
    tables = [replace(table, cautions={}) for table in tables]
    tables += [by_record(results)] if name.startswith("ds1-to-ds2") else []
    tables = [by_ablation(results)] if name == "ablation" else tables
    cautions = [
        sentence
        for heading in ("Few patients", "Folds that predict one class")
        for sentence in results.warnings.get(heading, ())
    ]
    references = "\n".join(f"{index}. {text}" for index, text in enumerate(results.methods.references, 1))
    parts = [f"# {title}", "Written by `python experiments/results_tables.py`.", tables[0].markdown()]
    parts += [NOTES[name].format(patients=results.summary.test_patients.max())] if name in NOTES else []
    parts += findings
    parts += [f"**Published, not measured here.** {published}"] * bool(published)
    parts += [_CAPPED] * results.summary.model.isin(LARGER).any().item()
    parts += [table.markdown() for table in tables[1:]]
    parts += ["## Cautions", "\n".join(f"- {sentence}" for sentence in cautions)] * bool(cautions)
    parts += ["## Method, budget and hardware", results.methods.text, hardware(results), references]
    folder = ROOT / "results_tables" / name
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "README.md").write_text("\n\n".join(part.strip() for part in parts) + "\n", encoding="utf-8")
    for table in tables:
        stem = re.sub(r"_(mitdb|cinc|svdb).*", "", table.name)
        (folder / f"{stem}.csv").write_text(csv_text(table.frame), encoding="utf-8")


def headline(results: dict[str, Results]) -> str:
    lines = [
        "| Macro F1 on new patients | `cnn` | `contextnet` | `contextnet`, pooled (95% interval) | Best in one paper |",
        "|---|--:|--:|--:|---|",
    ]
    for title, (name, transform, published) in HEADLINES.items():
        cnn, ours = (results[name].scores(model=model, transform=transform) for model in ("cnn", "contextnet"))
        pooled = interval(ours.macro_f1_pooled, ours.ci_low, ours.ci_high)
        link = f"[{title}](results_tables/{name}/README.md)"
        lines.append(f"| {link} | {cnn.macro_f1:.3f} | {ours.macro_f1:.3f} | {pooled} | {published} |")
    return "\n".join(lines) + "\n"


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
        write_page(name, results[name], [frameworks.round_trip(files, results[name])] if is_from_manual else [])
    if any(name not in results for name, _, _ in HEADLINES.values()):
        return
    readme = ROOT / "README.md"
    text = re.sub(r"\| Macro F1 on new patients.*\n(\|.*\n)*", lambda _: headline(results), readme.read_text("utf-8"))
    readme.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
