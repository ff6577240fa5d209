"""Train the baselines that ecgdl carries, and store each in the package as soon as it is done.

    python experiments/baselines/train.py [WORD ...] [--work results/baselines] [--jobs N] [--list]

Words choose some of them, as in `bench-beats cnn` or `bench-ptbxl seed0`. A baseline that is stored already is passed
over, and a stopped one goes on from its finished folds. Two of these can run side by side, on different baselines.

A network that needs a recipe and has none tries four first. For bench-beats and the newer cells of the paper, that is
recipe_choice.py. For the MIT-BIH benchmarks it is the group `recipes`, which writes its trials to recipes/MODEL.csv.
"""

import argparse
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from recipe_choice import CANDIDATES, CHOICES, choose_recipe

from ecgdl import Study
from ecgdl._support.paths import data_root
from ecgdl.datasets.folder import NOT_IN_COPY
from ecgdl.reference import store
from ecgdl.reference.row import read_manifest
from ecgdl.reference.sources import row_folders
from ecgdl.reference.storing import delete_row
from ecgdl.runs.settings import recipe_of

ROWS = Path(__file__).parents[2] / "ecgdl" / "reference" / "bundled"
RECIPES = Path(__file__).with_name("recipes")

PAPER_NETWORKS = ("cnn", "gruattnet", "resnet", "rtacnn")
PTBXL_NETWORKS = ("resnet1d_wang", "fcn_wang", "inception1d", "xresnet1d101")
# ribeiro and hannun have no rows, since each would take days of two cores.
# The two Wang networks cannot tell the middle beat from its neighbours, so they have no row on beats.
BEAT_NETWORKS = ("contextnet", *PAPER_NETWORKS, "inception1d", "xresnet1d101")

CUSTOMARY_SPLIT = "evaluation={name: holdout, customary: true}"
_TUNE = "tune={" + ", ".join(f"{setting}: [{', '.join(values)}]" for setting, values in CANDIDATES.items()) + "}"
_HASHED_FOLDS = "evaluation={name: inter-patient, folds: 10, dealing: sha256, seed: 0}"

# Segments of 2.4 s or more get about the same hours of signal: 102,400 short ones, or 25,600 of 10 s.
_SHORT_SEGMENTS = ("training.max_segments_per_epoch=10240", "training.batch_size=64")
_LONG_SEGMENTS = ("training.max_segments_per_epoch=2560", "training.batch_size=32")

# The stored baselines that depart from their network's defaults: the models, what they had, and in which groups.
_BEAT_GROUPS = {"recipes", "bench-mitdb-beats", "form-windows2.5s"}
_DEPARTURES = [
    (("gruattnet",), "training.global_clipnorm=null", {*_BEAT_GROUPS, "form-beats0.72s", "rhythm-windows2.5s"}),
    (("rtacnn",), "training.refit_batch_norm=false", _BEAT_GROUPS),
    (PTBXL_NETWORKS, "model.initial_weights=glorot", _BEAT_GROUPS),
]


@dataclass(frozen=True)
class Baseline:
    """One experiment to store: a bundled config, with another model and any other overrides.

    Attributes:
        group: Names the baselines that belong together.
        sample: The folder under the data root, where the data is a sample of the config's database.
        recipes: The folder of the trials whose winner replaces the config's recipe, if the model is a network.
    """

    group: str
    config: str
    model: str
    overrides: tuple[str, ...] = ()
    seed: int = 0
    sample: str | None = None
    recipes: Path | None = None

    @property
    def words(self) -> tuple[str, ...]:
        return self.group, self.model, f"seed{self.seed}"

    @property
    def name(self) -> str:
        return " ".join(self.words)

    @property
    def trial_file(self) -> Path | None:
        return self.recipes / f"{self.model}.csv" if self.recipes and self.model in BEAT_NETWORKS else None

    def study(self, with_recipe: bool = True) -> Study:
        # One thread a fold, since folds side by side use a processor best.
        overrides = [f"model={self.model}", f"seed={self.seed}", "engine.threads=1", "reference=false"]
        if self.sample:
            overrides.append(f"dataset.path={data_root() / self.sample}")
        if with_recipe and self.trial_file:
            overrides += chosen_recipe(self.model, self.recipes)
        overrides += self.overrides
        for models, override, groups in _DEPARTURES:
            if self.model in models and self.group in groups:
                overrides.append(override)
        return Study.from_config(self.config, overrides)

    def rows(self, manifests: Mapping[Path, Mapping[str, Any]]) -> list[Path]:
        """The stored rows that have its names, its seed and its epochs. Finding them needs no data."""
        (experiment,) = self.study(with_recipe=False).experiments
        own = (experiment.names, self.seed, recipe_of(experiment).epochs)
        return [
            folder
            for folder, row in manifests.items()
            if (row["names"], row["settings"]["seed"], row["settings"]["training"]["epochs"]) == own
        ]


def _group(
    group: str, config: str, models: tuple[str, ...], *overrides: str, seeds: int = 1, **options: Any
) -> list[Baseline]:
    """Every model's first seed comes before any model's second."""
    return [Baseline(group, config, model, overrides, seed, **options) for seed in range(seeds) for model in models]


_PTBXL, _BEATS, _RHYTHM, _CINC = "bench-ptbxl", "bench-mitdb-beats", "bench-mitdb-rhythm", "bench-cinc2017"
_ALL, _SUPERCLASSES = "task=ptbxl-all", "task=ptbxl-superdiagnostic"
_PTBXL_RHYTHM = ("dataset=ptbxl", "task=rhythm", _HASHED_FOLDS)
_MEAN_OF_WINDOWS = "transform.aggregate=mean"
_S4D = (
    "model.width=128",
    "training.learning_rate=1e-3",
    "training.weight_decay=1e-3",
    "training.batch_size=64",
    _MEAN_OF_WINDOWS,
)
# A benchmark states a whole recipe, which would replace leadnet's own.
_LEADNET = (
    "training.optimizer={name: muon, exclude_layers: [logits]}",
    "training.learning_rate=5e-3",
    "training.weight_decay=0.1",
)
_LEADNET_ON_PTBXL = (*_LEADNET, "training.augment={drop_leads: 0.6}", _MEAN_OF_WINDOWS)
_CURED_RTACNN = ("training.sampling=balanced", "training.prior_bias=true")
_MITDB: dict[str, Any] = {"recipes": RECIPES}
_NEWER: dict[str, Any] = {"recipes": CHOICES}
BASELINES = [
    *_group(_PTBXL, _PTBXL, PTBXL_NETWORKS, seeds=3),
    *_group("bench-ptbxl-all", _PTBXL, PTBXL_NETWORKS, _ALL, seeds=2),
    *_group("bench-beats", "bench-beats", ("lda", *BEAT_NETWORKS), **_NEWER),
    *_group(_PTBXL, _PTBXL, ("s4d",), *_S4D, seeds=3),
    *_group("bench-ptbxl-all", _PTBXL, ("s4d",), _ALL, *_S4D, seeds=2),
    # leadnet has rows at the benchmark's budget, and at its own.
    *_group("bench-ptbxl-all", _PTBXL, ("leadnet",), _ALL, *_LEADNET_ON_PTBXL, seeds=3),
    *_group(_PTBXL, _PTBXL, ("leadnet",), *_LEADNET_ON_PTBXL, seeds=3),
    *_group("ptbxl-leadnet-all", "ptbxl-leadnet", ("leadnet",), _ALL, seeds=3),
    *_group("ptbxl-leadnet", "ptbxl-leadnet", ("leadnet",), _SUPERCLASSES, seeds=3),
    *_group(_CINC, _CINC, ("gruattnet",), "training.learning_rate=5e-3"),
    *_group(_CINC, _CINC, ("resnet",), "model.fs=125"),
    *_group(_CINC, _CINC, ("leadnet",), *_LEADNET),
    *_group(_CINC, _CINC, ("contextnet",), **_MITDB),
    # xgboost makes no use of this rate, but it is in the hash of its stored row.
    *_group(_CINC, _CINC, ("xgboost",), "training.learning_rate=5e-3"),
    # By its chosen recipe, rtacnn never answers SVEB here.
    *_group("form-windows10s", _BEATS, ("rtacnn",), "transform=windows10s", *_LONG_SEGMENTS, *_CURED_RTACNN, **_MITDB),
    # Eight cells of the ECGDL paper, on two more of its databases.
    *_group("svdb-beats2.4s", _BEATS, PAPER_NETWORKS, "dataset=svdb", _HASHED_FOLDS, **_NEWER),
    *_group(
        "ptbxl-windows2.5s",
        _RHYTHM,
        ("resnet", "gruattnet"),
        *_PTBXL_RHYTHM,
        "transform=windows2.5s",
        *_SHORT_SEGMENTS,
        **_NEWER,
    ),
    *_group("ptbxl-sequence10s", _RHYTHM, ("resnet", "gruattnet"), *_PTBXL_RHYTHM, "transform=sequence10s", **_NEWER),
    # MIT-BIH alone: its two benchmarks, and the rest of the paper's inter-patient cells.
    *_group("recipes", _BEATS, BEAT_NETWORKS, CUSTOMARY_SPLIT, _TUNE),
    *_group(_BEATS, _BEATS, BEAT_NETWORKS, **_MITDB),
    *_group(_RHYTHM, _RHYTHM, ("contextnet", *PAPER_NETWORKS), **_MITDB),
    *_group("form-beats0.72s", _BEATS, PAPER_NETWORKS, "transform=beats0.72s", **_MITDB),
    *_group("form-windows2.5s", _BEATS, PAPER_NETWORKS, "transform=windows2.5s", **_MITDB),
    *_group(
        "form-windows10s", _BEATS, ("cnn", "gruattnet", "resnet"), "transform=windows10s", *_LONG_SEGMENTS, **_MITDB
    ),
    *_group("rhythm-windows2.5s", _RHYTHM, PAPER_NETWORKS, "transform=windows2.5s", *_SHORT_SEGMENTS, **_MITDB),
    *_group("chapman", "chapman-xgboost", ("xgboost",), "transform.standardise=true", sample="arr10000-1194"),
]


def stored_manifests() -> dict[Path, dict[str, Any]]:
    return {folder: read_manifest(folder) for folder in row_folders(ROWS)}


def trials(model: str, recipes: Path = RECIPES) -> pd.DataFrame:
    """A network's trials on DS1, with each setting as a config spells it."""
    path = recipes / f"{model}.csv"
    if not path.exists():
        sys.exit(f"{model} has no recipe yet. Choose it first: python experiments/baselines/train.py recipes {model}")
    return pd.read_csv(path, dtype=dict.fromkeys(CANDIDATES, str)).fillna(dict.fromkeys(CANDIDATES, "null"))


def chosen_recipe(model: str, recipes: Path = RECIPES) -> list[str]:
    """As overrides."""
    (chosen,) = trials(model, recipes).query("chosen").to_dict("records")
    return [f"{setting}={chosen[setting]}" for setting in CANDIDATES]


def train_and_store(baseline: Baseline, work: Path, jobs: int | None) -> None:
    if baseline.recipes == CHOICES and baseline.trial_file and not baseline.trial_file.exists():
        choose_recipe(baseline.model, work, jobs)
    study = baseline.study()
    (plan,) = study.plan()
    manifests = stored_manifests()
    earlier = baseline.rows(manifests)
    # The rows of the customary split have names from before it had a setting.
    has_its_settings = baseline.group == "recipes" and any(
        manifests[row]["settings"] == plan.settings for row in earlier
    )
    if has_its_settings or any(manifests[row]["experiment"] == plan.name for row in earlier):
        print(f"{baseline.name} is stored already.")
        return
    absent = sum(reason.startswith(NOT_IN_COPY) for reason in plan.corpus.left_out.values())
    if absent and not baseline.sample:
        sys.exit(f"{baseline.name} needs the whole database, but this copy lacks {absent:,} records. Download them.")
    run = work / "-".join(baseline.words)
    if failures := study.run(run, jobs=jobs, report=False).failures:
        sys.exit(f"{baseline.name} failed: {failures}")
    if baseline.group == "recipes":
        shutil.copyfile(run / "experiments" / plan.name / "fold-00" / "trials.csv", RECIPES / f"{baseline.model}.csv")
    # Not by `replace`, which would also delete the same network's row at another budget.
    written = store(run, ROWS)
    for folder in set(earlier) - set(written):
        delete_row(folder)
    print(f"{baseline.name} is stored.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", help="a group, a model, a seed as in seed1, or several of those")
    parser.add_argument("--work", type=Path, default=Path("results/baselines"), help="where the run folders are kept")
    parser.add_argument("--jobs", type=int, help="how many folds run at once")
    parser.add_argument("--list", action="store_true", help="name the baselines, say which are stored, and train none")
    options = parser.parse_args()
    chosen = [baseline for baseline in BASELINES if set(options.words) <= set(baseline.words)]
    if not chosen:
        sys.exit(f"No baseline is called '{' '.join(options.words)}'. --list names them.")
    if options.list:
        manifests = stored_manifests()
        for baseline in chosen:
            print(f"{baseline.name}: {'stored' if baseline.rows(manifests) else 'not stored'}")
        return
    for baseline in chosen:
        train_and_store(baseline, options.work, options.jobs)


if __name__ == "__main__":
    main()
