"""What the benchmarks' pages add to a report's own tables."""

import textwrap
from collections.abc import Collection
from itertools import combinations

import numpy as np
import pandas as pd
from recipe_choice import CANDIDATES, CHOICES, DS1_PATIENTS
from train import BASELINES, BEAT_NETWORKS, stored_manifests, trials

from ecgdl.evaluation.evidence import f1_evidence
from ecgdl.evaluation.paired import PairedTest
from ecgdl.evaluation.statistics import ALPHA, Estimate, intervals
from ecgdl.report import Results
from ecgdl.report.f1_variants import counts_under, evidence_of
from ecgdl.report.formats import NOTHING, Cell, Table, interval, listed, number
from ecgdl.report.scores import Scores
from ecgdl.report.settings import SCORE_NAMES

# Macro AUC on fold 10 of release 1.0.1, from Strodthoff et al. (2021).
PUBLISHED_ON_PTBXL = {
    "ptbxl-superdiagnostic": {"resnet1d_wang": 0.930, "xresnet1d101": 0.928, "fcn_wang": 0.925, "inception1d": 0.921},
    "ptbxl-all": {"xresnet1d101": 0.925, "inception1d": 0.925, "resnet1d_wang": 0.919, "fcn_wang": 0.918},
}
_PUBLISHED_EPOCHS = 50


def not_stored(groups: Collection[str]) -> str:
    """A paragraph on the baselines of these groups that train.py has yet to train; nothing if there are none."""
    manifests, missing = stored_manifests(), {}
    for baseline in BASELINES:
        if baseline.group in groups and not baseline.rows(manifests):
            missing.setdefault((baseline.group, baseline.model), []).append(str(baseline.seed))
    if not missing:
        return ""
    has_seeds = any(baseline.seed for baseline in BASELINES if baseline.group in groups)
    lines = []
    for group in dict.fromkeys(group for group, _ in missing):
        models = [
            f"`{model}` (seed {', '.join(seeds)})" if has_seeds else f"`{model}`"
            for (its_group, model), seeds in missing.items()
            if its_group == group
        ]
        lines.append(f"- `python experiments/baselines/train.py {group}`: {listed(models)}")
    return "**Not stored.** These have not been trained, so a run is not compared with them:\n\n" + "\n".join(lines)


def smallest_difference(results: Results, metrics: Collection[str]) -> str:
    """What a model that differs from the baselines as they do from each other could show, against all of them."""
    entries = results.entries
    if len(entries) < 2:
        return "**The smallest difference that it can find** is not known until two models are stored."
    items, alpha = int(entries[0].tallies[0].items.sum()), ALPHA / len(entries)
    findings = []
    for metric in metrics:
        evidence = [[evidence_of(run, metric) for run in entry.runs] for entry in entries]
        sizes = [PairedTest.of(*pair).detectable(items, alpha) for pair in combinations(evidence, 2)]
        span = f" ({number(min(sizes))} to {number(max(sizes))})" if len(sizes) > 1 else ""
        findings.append(f"{number(float(np.median(sizes)))}{span} in {SCORE_NAMES[metric]}")
    pairs = "the one pair" if len(entries) == 2 else "the median, and the range, over the pairs"
    text = (
        f"**The smallest difference that it can find** is {listed(findings)}. That is {pairs} of stored models, "
        f"at 80% power, with the correction that one model of yours gets against {len(entries)} baselines."
    )
    if any(len(entry.runs) == 1 and entry.runs[0].folds == 1 for entry in entries):
        text += (
            " A pair with one seed on each side counts the luck of the patients alone. A run of several seeds counts "
            "that of training too, and so needs [a larger difference](../../README.md#test-your-own-network)."
        )
    return textwrap.fill(text, 140, break_long_words=False, break_on_hyphens=False)


def outside_ds1_table(results: Results) -> Table:
    """bench-beats without the patients on whom its models and recipes were chosen."""
    records, rows = [], []
    for entry in sorted(results.entries, key=lambda entry: entry.rank_key):
        estimates = {metric: _outside_ds1(entry.runs[0], metric) for metric in ("macro_f1", "capped_f1")}
        rows.append([entry.model, *(Cell(interval(e.value, e.low, e.high)) for e in estimates.values())])
        records += [{"model": entry.model, "metric": metric, **vars(each)} for metric, each in estimates.items()]
    patients = len(set(results.entries[0].tallies[0].patients) - set(DS1_PATIENTS))
    title = f"The {patients} patients outside DS1, on whom nothing was developed or chosen"
    return Table("outside_ds1", title, ["Model", "Macro F1 (95%)", "Capped F1 (95%)"], rows, pd.DataFrame(records), [])


def _outside_ds1(scores: Scores, metric: str) -> Estimate:
    tally = scores.pooled().tally
    is_outside = ~np.isin(tally.patients, DS1_PATIENTS)
    patients, counts = tally.patients[is_outside], counts_under(metric, tally.counts[is_outside], scores.classes)
    by_fold = [counts[np.isin(patients, fold.split()["test"])].sum(axis=0) for fold in scores.stored.folds()]
    return intervals([f1_evidence(patients, counts, np.array(by_fold))])[0]


def choice_table() -> Table:
    """The trials of recipe_choice.py."""
    frames = {model: trials(model, CHOICES) for model in BEAT_NETWORKS if (CHOICES / f"{model}.csv").exists()}
    rows = [
        [model, *(Cell(number(trial.capped_f1), trial.chosen) for trial in frame.itertuples())]
        for model, frame in frames.items()
    ]
    candidates = next(iter(frames.values()))[list(CANDIDATES)].to_numpy()
    header = ["Model", *(f"{rate}, {sampling}" for rate, sampling in candidates)]
    note = "Each column is a peak learning rate and a sampling. The chosen trial is bold."
    frame = pd.concat(frames, names=["model", "trial"]).reset_index()
    return Table("trials", "Choosing the recipes: capped F1 in three folds of DS1", header, rows, frame, [note])


def beside_published_table(results_of_tasks: dict[str, Results]) -> Table:
    """The stored rows of both PTB-XL tasks, and the benchmark's networks that have none."""
    records = []
    for task, published in PUBLISHED_ON_PTBXL.items():
        entries = results_of_tasks[task].entries if task in results_of_tasks else []
        for entry in sorted(entries, key=lambda entry: entry.rank_key):
            epochs = entry.runs[0].stored.manifest["settings"]["training"]["epochs"]
            ours = {"epochs": epochs, "seeds": len(entry.runs), **vars(entry.pooled)}
            records.append(
                {"task": task, "model": entry.model, **ours, "published": published.get(entry.names["model"])}
            )
        for model in [name for name in published if all(entry.names["model"] != name for entry in entries)]:
            records.append(
                {"task": task, "model": model, "epochs": _PUBLISHED_EPOCHS, "seeds": 0, "published": published[model]}
            )
    frame = pd.DataFrame(records, columns=["task", "model", "epochs", "seeds", "value", "low", "high", "published"])
    frame = frame.astype(dict.fromkeys(["value", "low", "high", "published"], float))
    rows = []
    for row in frame.itertuples():
        ours = interval(row.value, row.low, row.high) if row.seeds else "not stored"
        gap = NOTHING if np.isnan(row.value - row.published) else f"{row.value - row.published:+.3f}"
        rows.append(
            [row.task, row.model, *map(Cell, [str(row.epochs), str(row.seeds), ours, number(row.published), gap])]
        )
    header = ["Task", "Model", "Epochs", "Seeds", "Macro AUC (95%)", "Published", "Difference"]
    note = "Published, not measured here: Strodthoff et al. (2021), on release 1.0.1, which has 38 more records."
    return Table(
        "macro_auc", "Macro AUC on fold 10", header, rows, frame.rename(columns={"value": "macro_auc"}), [note]
    )
