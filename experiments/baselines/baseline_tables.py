"""Write the pages of results_tables/ that show the stored baselines, and the README's tables.

    python experiments/baselines/baseline_tables.py [--work results/baselines] [--no-readme]

The pages need no data. The README's first two tables need ptbxl, mitdb and svdb, since they train its own network.
"""

import argparse
import re
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
from benchmark_tables import (
    PUBLISHED_ON_PTBXL,
    beside_published_table,
    choice_table,
    not_stored,
    outside_ds1_table,
    smallest_difference,
)
from pages import (
    ROOT,
    Page,
    by_record,
    hardware,
    replace_readme_table,
    usual_tables,
    write_files,
    write_page,
    write_references,
)
from refit_trials import REFITTING_SCORES
from train import BASELINES, BEAT_NETWORKS, CANDIDATES, PAPER_NETWORKS, RECIPES, stored_manifests, trials

from ecgdl import Study
from ecgdl.reference import stored_results
from ecgdl.report import Results
from ecgdl.report.cautions import never_answered
from ecgdl.report.formats import NOTHING, Cell, Table, interval, number, p_text
from ecgdl.report.published import CITATION, published_macro_f1
from ecgdl.report.settings import SCORE_NAMES
from ecgdl.report.stored import recipe_notes
from ecgdl.report.tables import class_table

_MITDB_FOLDS = {"dataset": "mitdb", "evaluation": "inter-patient"}
DEVELOPED_ON = "contextnet was developed on {}, which these folds include, so its score is somewhat flattered."
PUBLISHED_ON_DS2 = (
    "With annotated peaks, F1 of SVEB and VEB: 0.51 and 0.80 (de Chazal et al., 2004); 0.82 and 0.95, with a macro F1 "
    "of 0.92 (Zahid et al., 2022)."
)
PUBLISHED_ON_CINC = "The challenge's winners scored 0.83 on its hidden test set, which is not the data scored here."
LATER_ON_PTBXL = (
    "On all statements and on the superclasses, the AI4HealthUOL benchmark of foundation models (ICLR 2026) has 0.941 "
    "and 0.932 for S4 trained from nothing, and 0.949 and 0.934 for ECG-CPC, fine-tuned. It takes the mean over crops."
)
_CHOSEN_ON = (
    "Each network's learning rate and sampling were [chosen on three patients of DS1](../recipes/README.md), "
    "who are in these folds too. "
)
# Each page, with the names that choose its rows.
PAGES = {
    "bench-beats": (
        Page(
            "bench-beats: 125 patients of two databases, in 10 folds",
            "Every network's recipe was chosen on DS1, where contextnet and lda were also developed. Those 22 patients "
            "are in these folds, so the scores are given without them too. Those two look ahead in each record, "
            "and the others see only their 2.4 s.",
        ),
        {"dataset": "combined", "task": "form", "transform": "beats2.4s"},
    ),
    "bench-mitdb-beats": (
        Page(
            "bench-mitdb-beats: 10 folds of new patients",
            _CHOSEN_ON + DEVELOPED_ON.format("the 22 patients of DS1"),
        ),
        {**_MITDB_FOLDS, "task": "form", "transform": "beats2.4s"},
    ),
    "single-beats": (
        Page(
            "The folds of bench-mitdb-beats, on 0.72 s around each beat",
            f"So short a segment seldom holds a neighbour, and thus seldom shows that a beat is early. {_CHOSEN_ON}",
        ),
        {**_MITDB_FOLDS, "task": "form", "transform": "beats0.72s"},
    ),
    "bench-mitdb-rhythm": (
        Page(
            "bench-mitdb-rhythm: 10 folds of new patients", _CHOSEN_ON + DEVELOPED_ON.format("the 22 patients of DS1")
        ),
        {**_MITDB_FOLDS, "task": "rhythm-reduced", "transform": "windows10s"},
    ),
    "bench-cinc2017": (
        Page(
            "bench-cinc2017: 10 folds",
            DEVELOPED_ON.format("A00001 to A04000")
            + " cnn has no row: it flattens its input, so it would have to learn each beat at every place in 61 s.",
            PUBLISHED_ON_CINC,
        ),
        {"dataset": "cinc2017", "metric": "cinc2017_score"},
    ),
    "chapman": (
        Page(
            "The Chapman paper's XGBoost on a sample of its database",
            "The sample has {patients} of the database's 10,646 patients. Nothing was tuned.",
            "Zheng et al. (2020) have an F1 of 0.97 on the whole database, which has not been run here. That is "
            "another test than this sample's. Their rates, intervals and axes come from the ECG machine, and ours "
            "from the signal.",
        ),
        {"dataset": "arr10000"},
    ),
    "recipes": (
        Page(
            "Choosing each network's recipe on DS1, and its score on DS2",
            "Only a network's chosen trial was scored on DS2. Much of that score rests on record 232, as shown below. "
            "contextnet has had [other trials before these](../README.md#what-was-developed-on-which-patients).",
            PUBLISHED_ON_DS2,
        ),
        {"dataset": "mitdb", "evaluation": "holdout"},
    ),
}
PAPER_CELLS, PTBXL = "paper-cells", "bench-ptbxl"
# The ECGDL paper gives means over folds, which must not stand beside pooled scores.
_IN_PAPER_CELLS = f"[Beside the ECGDL paper](results_tables/{PAPER_CELLS}/README.md)"
# The benchmarks that the README's own network is run on, each with the first heading of its table.
README_BENCHMARKS = {"bench-ptbxl": "PTB-XL's five superclasses", "bench-beats": "Beats of 125 patients"}
# The rows of the README's last table: the page of each, and what was published.
HEADLINES = {
    "Beats of 125 patients, 10 folds": ("bench-beats", NOTHING),
    "MIT-BIH beats, 10 folds": ("bench-mitdb-beats", _IN_PAPER_CELLS),
    "MIT-BIH beats, DS1 to DS2": ("recipes", "0.92 (Zahid et al., 2022)"),
    "MIT-BIH rhythms, 10 folds": ("bench-mitdb-rhythm", _IN_PAPER_CELLS),
}
# The paper's inter-patient cells that train.py fills: the dataset, task and segmentation, and the networks.
_PAPER_SETTINGS = [
    *(("mitdb", "form", cut, PAPER_NETWORKS) for cut in ("beats0.72s", "beats2.4s", "windows2.5s", "windows10s")),
    *(("mitdb", "rhythm-reduced", cut, PAPER_NETWORKS) for cut in ("windows2.5s", "windows10s")),
    ("svdb", "form", "beats2.4s", PAPER_NETWORKS),
    *(("ptbxl", "rhythm", cut, ("resnet", "gruattnet")) for cut in ("windows2.5s", "sequence10s")),
]
_CELL_GROUPS = {baseline.group for baseline in BASELINES if re.search(r"-(beats|windows|sequence)\d", baseline.group)}


def has_rows(names: dict[str, str]) -> bool:
    wanted = {axis: name for axis, name in names.items() if axis != "metric"}
    return any(wanted.items() <= manifest["names"].items() for manifest in stored_manifests().values())


def trial_table() -> Table:
    tried = [model for model in BEAT_NETWORKS if (RECIPES / f"{model}.csv").exists()]
    frames = {model: trials(model)[[*CANDIDATES, "val_score", "chosen"]] for model in tried}
    rows = [
        [model, *(Cell(number(trial.val_score), trial.chosen) for trial in frame.itertuples())]
        for model, frame in frames.items()
    ]
    candidates = frames[tried[0]][list(CANDIDATES)].to_numpy()
    header = ["Model", *(f"{rate}, {sampling}" for rate, sampling in candidates)]
    notes = [
        "Each column is a peak learning rate and a sampling: null draws beats as common as they are, and sqrt draws "
        "each class by the square root of its share. The chosen trial is bold.",
        "The validation patients are 101, 114 and 223. So few choose noisily, and each trial has one seed.",
    ]
    frame = pd.concat(frames, names=["model", "trial"]).reset_index()
    return Table("trials", "Macro F1 on the validation patients of DS1", header, rows, frame, notes)


def refitting_table() -> Table:
    frame = pd.read_csv(REFITTING_SCORES).drop(columns="error")
    scores = frame.pivot(index="model", columns="refit_batch_norm", values="val_score")
    rows = [[model, Cell(number(row[False])), Cell(number(row[True]))] for model, row in scores.iterrows()]
    notes = [
        "From experiments/baselines/refit_trials.py. Both have dropout before batch norms, and each has its chosen "
        "recipe.",
        "Neither gains, so their recipes stay as they won. DS2 was not scored.",
        "rtacnn's chosen trial has another score, since the code that trained it rounded long convolutions otherwise. "
        "That acts as another seed does, and shows how much so few patients leave to chance.",
    ]
    title = "Macro F1 on the validation patients of DS1, with and without refit_batch_norm"
    return Table("refitting", title, ["Model", "Without", "With"], rows, frame, notes)


def paper_cell_table() -> Table:
    rows, values, unanswered_notes = [], [], []
    for dataset, task, transform, models in _PAPER_SETTINGS:
        for model in models:
            names = {**_MITDB_FOLDS, "dataset": dataset, "task": task, "transform": transform, "model": model}
            if not has_rows(names):
                continue
            scores, published = stored_results(**names).scores(), published_macro_f1(names)
            error = scores.macro_f1_std / scores.folds**0.5
            gap, collapsed = scores.macro_f1 - published, len(scores.one_class_folds)
            texts = [number(scores.macro_f1), number(error), number(published), f"{gap:+.3f}", str(collapsed)]
            rows.append([dataset, task, transform, model, *map(Cell, texts)])
            values.append([dataset, task, transform, model, scores.macro_f1, error, published, gap, collapsed])
            unanswered_notes += [
                f"{model} never answers {name} for {task} on {transform}, so its F1 for that class is 0."
                for name in never_answered(scores)
            ]
    header = [
        "Dataset",
        "Task",
        "Segmentation",
        "Model",
        "Mean over folds",
        "Standard error",
        "Published",
        "Difference",
        "One-class folds",
    ]
    columns = [
        "dataset",
        "task",
        "transform",
        "model",
        "macro_f1",
        "standard_error",
        "published",
        "difference",
        "one_class_folds",
    ]
    notes = [
        "The paper gives means over 10 folds, so this page does too. Every other page gives pooled scores.",
        "The standard error is the deviation over folds, divided by the root of 10.",
        "One-class folds: those in which every test item got the same answer.",
        *unanswered_notes,
        f"Published, not measured here: {CITATION}",
    ]
    title = f"Macro F1 on new patients, in {len(rows)} of the paper's cells"
    return Table("cells", title, header, rows, pd.DataFrame(values, columns=columns), notes)


def write_paper_cells() -> None:
    table = paper_cell_table()
    how_they_differ = (
        "The networks, tasks and segments are the paper's. The rest is that of [the benchmarks]"
        "(../../docs/benchmarks.md): other folds, a band-pass filter, a recipe chosen on DS1, and a far smaller "
        "budget. So a difference of less than two standard errors may be the luck of the folds alone. "
        "PTB-XL is read at 100 Hz, and the paper read it at 500 Hz."
    )
    write_files(
        PAPER_CELLS, "The ECGDL paper's cells", [table.markdown(), how_they_differ, not_stored(_CELL_GROUPS)], [table]
    )


def write_ptbxl() -> list[str]:
    """Both tasks share a page, which is written even if they have no row. Returns its references."""
    of_tasks = {
        task: stored_results(dataset="ptbxl", task=task, metric="macro_auc")
        for task in PUBLISHED_ON_PTBXL
        if has_rows({"dataset": "ptbxl", "task": task})
    }
    tables = [beside_published_table(of_tasks)]
    parts = [tables[0].markdown(), f"**Published, not measured here.** {LATER_ON_PTBXL}"]
    parts.append(not_stored({baseline.group for baseline in BASELINES if baseline.config in (PTBXL, "ptbxl-leadnet")}))
    parts.append("`ribeiro` and `hannun` have no rows, here or elsewhere: each would take days of two cores.")
    for task, results in of_tasks.items():
        # The scores stand in the first table, and 71 classes of many models would swamp the page.
        own = [table for table in usual_tables(results) if table.name.startswith("comparisons")]
        own = [replace(table, name=f"{task}-comparisons") for table in own]
        parts += [f"## {task}", smallest_difference(results, ["macro_auc"]), *(table.markdown() for table in own)]
        parts += [*recipe_notes(results.entries), hardware(results)]
        tables += [*own, replace(class_table(*next(iter(results.blocks.items()))), name=f"{task}-classes")]
    write_files(PTBXL, "bench-ptbxl: the whole of PTB-XL", parts, tables)
    return [reference for results in of_tasks.values() for reference in results.methods.references]


def run_readme_network(benchmark: str, work: Path) -> Results:
    """Run the README's command on the README's nets.py."""
    source = re.search(r"```python nets.py\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    work.mkdir(parents=True, exist_ok=True)
    (work / "nets.py").write_text(source, encoding="utf-8")
    study = Study.from_config(benchmark, [f"model={work / 'nets.py'}:Small"])
    if failures := study.run(work / f"readme-{benchmark}", report=False).failures:
        sys.exit(f"The README's network failed: {failures}")
    return Results(work / f"readme-{benchmark}")


def readme_table(heading: str, results: Results) -> list[str]:
    (contest,) = results.contests
    score = SCORE_NAMES[results.metric].replace("macro", "Macro")
    tests = {test.second: test for test in contest.against_stored()}
    lines = [
        f"| {heading} | Parameters | {score} (95% interval) | Difference (Small \N{MINUS SIGN} baseline) | p "
        "| `Small` is | Could find |",
        "|---|--:|--:|--:|--:|---|--:|",
    ]
    for entry in contest.entries:
        name, against = "**`Small`**", [NOTHING] * 3 + [""]
        if entry.row:
            test = tests[entry.model]
            name = f"`{entry.names['model']}` (stored)"
            against = [interval(test.difference, test.ci_low, test.ci_high), p_text(test.p_holm)]
            if test.distinguishable:
                verdict = "ahead" if test.difference > 0 else "behind"
                against += [f"{verdict} as fitted" if test.as_fitted else verdict, ""]
            else:
                against += ["not distinguishable", number(test.detectable)]
        pooled = interval(entry.pooled.value, entry.pooled.low, entry.pooled.high)
        parameters = NOTHING if entry.parameters is None else f"{entry.parameters:,}"
        lines.append(f"| {' | '.join([name, parameters, pooled, *against])} |")
    return lines


def headline_table() -> list[str]:
    models = (*PAPER_NETWORKS, "contextnet")
    lines = [
        f"| Macro F1 on new patients | {' | '.join(f'`{model}`' for model in models)} | Published |",
        f"|---|{'--:|' * len(models)}---|",
    ]
    for title, (page, published) in HEADLINES.items():
        _, names = PAGES[page]
        pooled = stored_results(**names).summary.set_index("model").macro_f1_pooled
        cells = [number(pooled[model]) if model in pooled else NOTHING for model in models]
        lines.append(f"| [{title}](results_tables/{page}/README.md) | {' | '.join(cells)} | {published} |")
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("results/baselines"), help="where the README's run is kept")
    parser.add_argument("--no-readme", action="store_true", help="leave the README's first two tables as they are")
    options = parser.parse_args()
    references = write_ptbxl()
    for name, (page, names) in PAGES.items():
        if has_rows(names):
            results = stored_results(**names)
            tables = usual_tables(results)
            if name == "recipes":
                tables = [trial_table(), *tables, by_record(results), refitting_table()]
            if name == "bench-beats":
                tables = [tables[0], outside_ds1_table(results), *tables[1:], choice_table()]
            facts = []
            if name.startswith("bench-"):
                has_capped = any(table.name.startswith("capped_f1") for table in tables)
                metrics = [results.metric, "capped_f1"] if has_capped else [results.metric]
                facts = [smallest_difference(results, metrics), not_stored({name})]
            write_page(name, page, results, tables, facts)
            references += results.methods.references
    write_references(references)
    write_paper_cells()
    replace_readme_table("Macro F1 on new patients", headline_table())
    if not options.no_readme:
        for benchmark, heading in README_BENCHMARKS.items():
            replace_readme_table(heading, readme_table(heading, run_readme_network(benchmark, options.work.resolve())))


if __name__ == "__main__":
    main()
