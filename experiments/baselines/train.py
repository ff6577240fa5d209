"""Train the baselines that ecgdl carries, and store each in the package as soon as it is done.

    python experiments/baselines/train.py [WORD ...] [--work results/baselines] [--jobs N] [--list]

Words choose some of them, as in `recipes cnn` or `bench-ptbxl`. A baseline that is stored already is passed over, and
a stopped one goes on from its finished folds. All of them take about a day of one core.

The group `recipes` comes first. It tries four recipes for each network on the validation patients of DS1, and writes
the trials to recipes/MODEL.csv. The later groups train each network by the recipe that its file marks as chosen.
"""

import argparse
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ecgdl import Study
from ecgdl._support.paths import data_root
from ecgdl.reference import store
from ecgdl.reference.row import read_manifest
from ecgdl.reference.sources import row_folders

ROWS = Path(__file__).parents[2] / "ecgdl" / "reference" / "bundled"
RECIPES = Path(__file__).with_name("recipes")

PAPER_NETWORKS = ("cnn", "gruattnet", "resnet", "rtacnn")
PTBXL_NETWORKS = ("fcn_wang", "resnet1d_wang", "inception1d", "xresnet1d101")
NETWORKS = ("contextnet", *PAPER_NETWORKS, *PTBXL_NETWORKS)

CUSTOMARY_SPLIT = "evaluation={name: holdout, customary: true}"
CANDIDATES = {"training.learning_rate": "[1e-3, 5e-3]", "training.sampling": "[null, sqrt]"}
_TUNE = "tune={" + ", ".join(f"{setting}: {values}" for setting, values in CANDIDATES.items()) + "}"

# Segments of 2.4 s or more get about the same hours of signal: 102,400 short ones, or 25,600 of 10 s.
_SHORT_SEGMENTS = ("training.max_segments_per_epoch=10240", "training.batch_size=64")
_LONG_SEGMENTS = ("training.max_segments_per_epoch=2560", "training.batch_size=32")

# The stored baselines that depart from their network's defaults: the models, what they had, and in which groups.
_BEAT_GROUPS = {"recipes", "bench-mitdb-beats", "form-windows2.5s"}
_DEPARTURES = [
    (("gruattnet",), "training.global_clipnorm=null", {*_BEAT_GROUPS, "form-beats0.72s", "rhythm-windows2.5s"}),
    (("rtacnn",), "training.refit_batch_norm=false", _BEAT_GROUPS),
    (PTBXL_NETWORKS, "model.initial_weights=glorot", {*_BEAT_GROUPS, "form-beats0.72s", "bench-ptbxl"}),
]


@dataclass(frozen=True)
class Baseline:
    """One experiment to store: a bundled config, with another model and any other overrides.

    Attributes:
        group: Names the baselines that belong together.
        sample: The folder under the data root, where the data is a sample of the config's database.
        takes_recipe: Whether the network's chosen recipe replaces the config's.
    """

    group: str
    config: str
    model: str
    overrides: tuple[str, ...] = ()
    sample: str | None = None
    takes_recipe: bool = True

    @property
    def name(self) -> str:
        return f"{self.group} {self.model}"

    def study(self) -> Study:
        # One thread a fold, since folds side by side use a processor best.
        overrides = [f"model={self.model}", "engine.threads=1", "reference=false", *self.overrides]
        if self.sample:
            overrides.append(f"dataset.path={data_root() / self.sample}")
        if self.takes_recipe and self.model in NETWORKS:
            overrides += chosen_recipe(self.model)
        for models, override, groups in _DEPARTURES:
            if self.model in models and self.group in groups:
                overrides.append(override)
        return Study.from_config(self.config, overrides)


def _group(group: str, config: str, models: tuple[str, ...], *overrides: str, **options: object) -> list[Baseline]:
    return [Baseline(group, config, model, overrides, **options) for model in models]


_BEATS, _RHYTHM = "bench-mitdb-beats", "bench-mitdb-rhythm"
BASELINES = [
    *_group("recipes", _BEATS, NETWORKS, CUSTOMARY_SPLIT, _TUNE, takes_recipe=False),
    *_group(_BEATS, _BEATS, NETWORKS),
    *_group("bench-ptbxl", "bench-ptbxl", PTBXL_NETWORKS, sample="ptbxl-1987", takes_recipe=False),
    *_group(_RHYTHM, _RHYTHM, ("contextnet", *PAPER_NETWORKS)),
    # The rest of the ECGDL paper's inter-patient cells of MIT-BIH.
    *_group("form-beats0.72s", _BEATS, PAPER_NETWORKS, "transform=beats0.72s"),
    *_group("form-windows2.5s", _BEATS, PAPER_NETWORKS, "transform=windows2.5s"),
    *_group("form-windows10s", _BEATS, PAPER_NETWORKS, "transform=windows10s", *_LONG_SEGMENTS),
    *_group("rhythm-windows2.5s", _RHYTHM, PAPER_NETWORKS, "transform=windows2.5s", *_SHORT_SEGMENTS),
    # The two Wang networks cannot tell the middle beat of 2.4 s from its neighbours, so one also gets a beat alone.
    *_group("form-beats0.72s", _BEATS, ("fcn_wang",), "transform=beats0.72s"),
    *_group("bench-cinc2017", "bench-cinc2017", ("contextnet",)),
    # xgboost makes no use of this rate, but it is in the hash of its stored row.
    *_group("bench-cinc2017", "bench-cinc2017", ("xgboost",), "training.learning_rate=5e-3"),
    *_group("chapman", "chapman-xgboost", ("xgboost",), "transform.standardise=true", sample="arr10000-1194"),
]


def trials(model: str) -> pd.DataFrame:
    """A network's trials on DS1, with each setting as a config spells it."""
    path = RECIPES / f"{model}.csv"
    if not path.exists():
        sys.exit(f"{model} has no recipe yet. Choose it first: python experiments/baselines/train.py recipes {model}")
    return pd.read_csv(path, dtype=dict.fromkeys(CANDIDATES, str)).fillna(dict.fromkeys(CANDIDATES, "null"))


def chosen_recipe(model: str) -> list[str]:
    """As overrides."""
    (chosen,) = trials(model).query("chosen").to_dict("records")
    return [f"{setting}={chosen[setting]}" for setting in CANDIDATES]


def train_and_store(baseline: Baseline, work: Path, jobs: int | None) -> None:
    study = baseline.study()
    (plan,) = study.plan()
    rows = [read_manifest(folder) for folder in row_folders(ROWS)]
    # The rows of the customary split have names from before it had a setting.
    has_its_settings = baseline.group == "recipes" and any(row["settings"] == plan.settings for row in rows)
    if has_its_settings or any(row["experiment"] == plan.name for row in rows):
        print(f"{baseline.name} is stored already.")
        return
    run = work / f"{baseline.group}-{baseline.model}"
    if failures := study.run(run, jobs=jobs, report=False).failures:
        sys.exit(f"{baseline.name} failed: {failures}")
    if baseline.group == "recipes":
        shutil.copyfile(run / "experiments" / plan.name / "fold-00" / "trials.csv", RECIPES / f"{baseline.model}.csv")
    store(run, ROWS, replace=True)
    print(f"{baseline.name} is stored.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", help="a group, a model, or both")
    parser.add_argument("--work", type=Path, default=Path("results/baselines"), help="where the run folders are kept")
    parser.add_argument("--jobs", type=int, help="how many folds run at once")
    parser.add_argument("--list", action="store_true", help="name the baselines, and train none")
    options = parser.parse_args()
    chosen = [baseline for baseline in BASELINES if set(options.words) <= {baseline.group, baseline.model}]
    if not chosen:
        sys.exit(f"No baseline is called '{' '.join(options.words)}'. --list names them.")
    for baseline in chosen:
        if options.list:
            print(baseline.name)
        else:
            train_and_store(baseline, options.work, options.jobs)


if __name__ == "__main__":
    main()
