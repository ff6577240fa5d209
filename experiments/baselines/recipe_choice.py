"""Choosing a network's learning rate and sampling by cross-validation over DS1, at the budget of bench-beats.

Each third of DS1's 22 patients is scored once, by a network that trained on others of them. No other patient is read.
"""

import itertools
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from beat_folds import balanced_folds, beats_of_patients

from ecgdl import Study
from ecgdl.datasets import Combined, MITBIHArrhythmia, MITBIHSupraventricular
from ecgdl.datasets.mitdb import DS1
from ecgdl.evaluation import Holdout
from ecgdl.evaluation.metrics import Tally, capped, macro_f1
from ecgdl.report import Results

CHOICES = Path(__file__).with_name("recipes") / "cross-validated"
CANDIDATES = {"training.learning_rate": ("1e-3", "5e-3"), "training.sampling": ("null", "sqrt")}
DS1_PATIENTS = [f"mitdb/{record}" for record in DS1]
_FOLDS = 3


def choose_recipe(model: str, work: Path, jobs: int | None) -> None:
    """Write the trials to the network's file. Capped F1 chooses, since one record holds 40% of DS1's SVEB."""
    dataset = Combined([MITBIHArrhythmia(), MITBIHSupraventricular()], records=DS1_PATIENTS)
    beats = beats_of_patients(dataset)
    fold_of = balanced_folds(np.zeros(len(beats)), np.array(list(beats.values())), _FOLDS)
    splits = [Holdout(test=np.array(list(beats))[fold_of == fold].tolist()) for fold in range(_FOLDS)]

    trials = []
    for values in itertools.product(*CANDIDATES.values()):
        settings = dict(zip(CANDIDATES, values, strict=True))
        overrides = [f"model={model}", "engine.threads=1", "reference=false", *map("=".join, settings.items())]
        (benchmark,) = Study.from_config("bench-beats", overrides).experiments
        study = Study([replace(benchmark, dataset=dataset, evaluation=split) for split in splits])
        run = work / f"recipe-{model}-{'-'.join(values)}"
        if failures := study.run(run, jobs=jobs, report=False).failures:
            sys.exit(f"A trial of {model} failed: {failures}")
        counts = Tally.merged([scores.pooled().tally for scores in Results(run).experiments.values()]).counts
        scores = {"capped_f1": macro_f1(capped(counts).sum(axis=0)), "macro_f1": macro_f1(counts.sum(axis=0))}
        trials.append(settings | {name: round(float(score), 4) for name, score in scores.items()})

    frame = pd.DataFrame(trials)
    frame["chosen"] = frame.index == frame.capped_f1.idxmax()
    CHOICES.mkdir(exist_ok=True)
    frame.to_csv(CHOICES / f"{model}.csv", index=False)
