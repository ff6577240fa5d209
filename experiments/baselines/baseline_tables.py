"""Write the pages of results_tables/ that show the stored baselines, and the README's tables.

    python experiments/baselines/baseline_tables.py [--work results/baselines] [--no-readme]

The pages need no data. The README's first table needs MIT-BIH, since it trains the README's own network.
"""

import argparse
import re
import sys
from pathlib import Path

import pandas as pd
from pages import (
    ROOT,
    Page,
    by_record,
    replace_readme_table,
    usual_tables,
    write_files,
    write_page,
    write_references,
)
from refit_trials import REFITTING_SCORES
from train import CANDIDATES, NETWORKS, PAPER_NETWORKS, RECIPES, ROWS, trials

from ecgdl import Study
from ecgdl.reference import stored_results
from ecgdl.reference.row import read_manifest
from ecgdl.reference.sources import row_folders
from ecgdl.report import Results
from ecgdl.report.cautions import never_answered
from ecgdl.report.formats import NOTHING, Cell, Table, interval, number, p_text
from ecgdl.report.published import CITATION, published_macro_f1

_MITDB_FOLDS = {"dataset": "mitdb", "evaluation": "inter-patient"}
DEVELOPED_ON = "contextnet was developed on {}, which these folds include, so its score is somewhat flattered."
PUBLISHED_ON_DS2 = (
    "With annotated peaks, F1 of SVEB and VEB: 0.51 and 0.80 (de Chazal et al., 2004); 0.82 and 0.95, with a macro F1 "
    "of 0.92 (Zahid et al., 2022)."
)
PUBLISHED_ON_CINC = "The challenge's winners scored 0.83 on its hidden test set, which is not the data scored here."
PUBLISHED_ON_PTBXL = """The macro AUC of Strodthoff et al. (2021) for each task, on fold 10 of the whole release 1.0.1.
That release has 38 more records than 1.0.3, which ecgdl downloads.

| Model | all | diagnostic | subdiagnostic | superdiagnostic | form | rhythm |
|---|--:|--:|--:|--:|--:|--:|
| `xresnet1d101` | 0.925 | 0.937 | 0.929 | 0.928 | 0.896 | 0.957 |
| `inception1d` | 0.925 | 0.931 | 0.930 | 0.921 | 0.899 | 0.953 |
| `resnet1d_wang` | 0.919 | 0.936 | 0.928 | 0.930 | 0.880 | 0.946 |
| `fcn_wang` | 0.918 | 0.926 | 0.927 | 0.925 | 0.869 | 0.931 |"""
_CHOSEN_ON = (
    "Each network's learning rate and sampling were [chosen on three patients of DS1](../recipes/README.md), "
    "who are in these folds too. "
)
_SHORT_SIGHTED = (
    "fcn_wang and resnet1d_wang [cannot tell the middle beat from its neighbours](../../docs/models.md#networks)"
)
# Each page, with the names that choose its rows.
PAGES = {
    "bench-mitdb-beats": (
        Page(
            "bench-mitdb-beats: 10 folds of new patients",
            f"{_CHOSEN_ON}{DEVELOPED_ON.format('the 22 patients of DS1')} {_SHORT_SIGHTED}, so to beat them here says "
            "little. [Single beats](../single-beats/README.md) are a fairer test, and fcn_wang has a row there.",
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
    "bench-ptbxl": (
        Page(
            "bench-ptbxl on a sample of PTB-XL",
            "The sample has 1,987 of the database's 21,799 records, each in its official fold, and {patients} test "
            "patients. **These scores are not comparable with those published for the whole database**, whose models "
            "learn from eleven times as many records. Every network has the benchmark's own recipe, untuned.",
            PUBLISHED_ON_PTBXL,
        ),
        {"dataset": "ptbxl", "metric": "macro_auc"},
    ),
    "bench-cinc2017": (
        Page(
            "bench-cinc2017: 10 folds",
            DEVELOPED_ON.format("A00001 to A04000") + " cnn has no row, since it was little better than chance here.",
            PUBLISHED_ON_CINC,
        ),
        {"dataset": "cinc2017"},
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
PAPER_CELLS = "paper-cells"
# The ECGDL paper gives means over folds, which must not stand beside pooled scores.
_IN_PAPER_CELLS = f"[Beside the ECGDL paper](results_tables/{PAPER_CELLS}/README.md)"
# The rows of the README's second table: the page of each, and what was published.
HEADLINES = {
    "MIT-BIH beats, 10 folds": ("bench-mitdb-beats", _IN_PAPER_CELLS),
    "MIT-BIH beats, DS1 to DS2": ("recipes", "0.92 (Zahid et al., 2022)"),
    "MIT-BIH rhythms, 10 folds": ("bench-mitdb-rhythm", _IN_PAPER_CELLS),
}
_PAPER_SETTINGS = [
    *(("form", transform) for transform in ("beats0.72s", "beats2.4s", "windows2.5s", "windows10s")),
    *(("rhythm-reduced", transform) for transform in ("windows2.5s", "windows10s")),
]


def has_rows(names: dict[str, str]) -> bool:
    wanted = {axis: name for axis, name in names.items() if axis != "metric"}
    return any(wanted.items() <= read_manifest(folder)["names"].items() for folder in row_folders(ROWS))


def trial_table() -> Table:
    tried = [model for model in NETWORKS if (RECIPES / f"{model}.csv").exists()]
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
    """The ECGDL paper's 24 inter-patient cells of MIT-BIH: six settings by four networks."""
    results = stored_results(**_MITDB_FOLDS)
    rows, values, unanswered_notes = [], [], []
    for task, transform in _PAPER_SETTINGS:
        for model in PAPER_NETWORKS:
            names = {**_MITDB_FOLDS, "task": task, "transform": transform, "model": model}
            if not has_rows(names):
                continue
            scores, published = results.scores(**names), published_macro_f1(names)
            error = scores.macro_f1_std / scores.folds**0.5
            gap, collapsed = scores.macro_f1 - published, len(scores.one_class_folds)
            texts = [number(scores.macro_f1), number(error), number(published), f"{gap:+.3f}", str(collapsed)]
            rows.append([task, transform, model, *map(Cell, texts)])
            values.append([task, transform, model, scores.macro_f1, error, published, gap, collapsed])
            unanswered_notes += [
                f"{model} never answers {name} for {task} on {transform}, so its F1 for that class is 0."
                for name in never_answered(scores)
            ]
    header = [
        "Task",
        "Segmentation",
        "Model",
        "Mean over folds",
        "Standard error",
        "Published",
        "Difference",
        "One-class folds",
    ]
    columns = ["task", "transform", "model", "macro_f1", "standard_error", "published", "difference", "one_class_folds"]
    notes = [
        "The paper gives means over 10 folds, so this page does too. Every other page gives pooled scores.",
        "The standard error is the deviation over folds, divided by the root of 10.",
        "One-class folds: those in which every test item got the same answer.",
        *unanswered_notes,
        f"Published, not measured here: {CITATION}",
    ]
    title = f"Macro F1 on new patients of MIT-BIH, in {len(rows)} of the paper's 24 cells"
    return Table("cells", title, header, rows, pd.DataFrame(values, columns=columns), notes)


def write_paper_cells() -> None:
    table = paper_cell_table()
    how_they_differ = (
        "The networks, tasks and segments are the paper's. The rest is that of [the benchmarks]"
        "(../../docs/benchmarks.md): other folds, a band-pass filter, a recipe chosen on DS1, and a far smaller "
        "budget. So a difference of less than two standard errors may be the luck of the folds alone. "
        "Where rtacnn gives up a class, the likely cause is [its loss](../../docs/models.md#networks)."
    )
    write_files(PAPER_CELLS, "The ECGDL paper's cells", [table.markdown(), how_they_differ], [table])


def run_readme_network(work: Path) -> Results:
    """Run the README's command on the README's nets.py."""
    source = re.search(r"```python nets.py\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    work.mkdir(parents=True, exist_ok=True)
    (work / "nets.py").write_text(source, encoding="utf-8")
    study = Study.from_config("bench-mitdb-beats", [f"model={work / 'nets.py'}:Small"])
    if failures := study.run(work / "readme", report=False).failures:
        sys.exit(f"The README's network failed: {failures}")
    return Results(work / "readme")


def readme_table(results: Results) -> list[str]:
    (contest,) = results.contests
    tests = {test.second: test for test in contest.against_stored()}
    lines = [
        "| Model | Parameters | Macro F1 (95% interval) | Difference (Small \N{MINUS SIGN} baseline) | p | `Small` is "
        "| Could find |",
        "|---|--:|--:|--:|--:|---|--:|",
    ]
    for entry in contest.entries:
        name, against = "**`Small`**", [NOTHING] * 3 + [""]
        if entry.row:
            test = tests[entry.model]
            name = f"`{entry.names['model']}` (stored)"
            against = [interval(test.difference, test.ci_low, test.ci_high), p_text(test.p_holm)]
            if test.distinguishable:
                against += ["ahead" if test.difference > 0 else "behind", ""]
            else:
                against += ["not distinguishable", number(test.detectable)]
        pooled = interval(entry.pooled.value, entry.pooled.low, entry.pooled.high)
        lines.append(f"| {' | '.join([name, f'{entry.parameters:,}', pooled, *against])} |")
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
    parser.add_argument("--no-readme", action="store_true", help="leave the README's first table as it is")
    options = parser.parse_args()
    references = []
    for name, (page, names) in PAGES.items():
        if has_rows(names):
            results = stored_results(**names)
            tables = usual_tables(results)
            if name == "recipes":
                tables = [trial_table(), *tables, by_record(results), refitting_table()]
            write_page(name, page, results, tables)
            references += results.methods.references
    write_references(references)
    write_paper_cells()
    replace_readme_table("Macro F1 on new patients", headline_table())
    if not options.no_readme:
        replace_readme_table("Model", readme_table(run_readme_network(options.work.resolve())))


if __name__ == "__main__":
    main()
