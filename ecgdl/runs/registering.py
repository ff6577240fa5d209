"""What becomes of a stored experiment when a library that ecgdl computes with has been upgraded.

A finished experiment stays: it is a true result of the versions that its manifest names. One that is half finished
starts again, so that all its folds come from the same versions.
"""

from collections.abc import Sequence

from ecgdl._support.libraries import LIBRARIES, NUMERICAL, installed_versions
from ecgdl.errors import some, warn
from ecgdl.files.atomic import json_text, remove, write_atomic
from ecgdl.models import XGBoost
from ecgdl.runs.plan import Plan
from ecgdl.runs.storage import StoredExperiment

_USED_BY_ALL = ("numpy", "scipy", "soxr")


def on_installed_libraries(plans: Sequence[Plan], experiments: Sequence[StoredExperiment]) -> list[StoredExperiment]:
    """The experiments, of which the unfinished hold no fold of other libraries. The caller holds the lock."""
    installed = installed_versions(NUMERICAL)
    ready, kept_from = [], set()
    for plan, experiment in zip(plans, experiments, strict=True):
        stored = experiment.manifest["versions"]
        used = sorted(_libraries_of(plan, experiment) & stored.keys() & installed.keys())
        others = [f"{name} {stored[name]}" for name in used if stored[name] != installed[name]]
        if others and len(experiment.folds()) < experiment.manifest["folds"]:
            experiment = _restarted(experiment, installed, others)
        else:
            kept_from.update(others)
        ready.append(experiment)
    if kept_from:
        warn(
            f"Finished experiments are kept as they were trained, with {some(sorted(kept_from))}. "
            "To train them with the versions that are installed now, give another run folder."
        )
    return ready


def _libraries_of(plan: Plan, experiment: StoredExperiment) -> set[str]:
    """The distributions that compute an experiment's folds."""
    names = {*_USED_BY_ALL, *plan.identity.model_reach.modules, *plan.identity.steps_reach.modules}
    if engine := experiment.manifest["engine"]:
        names |= {"keras", engine["backend"]}
    if isinstance(plan.experiment.classifier, XGBoost):
        names.add("xgboost")
    return {LIBRARIES[name] for name in names if name in LIBRARIES}


def _restarted(experiment: StoredExperiment, installed: dict[str, str], others: Sequence[str]) -> StoredExperiment:
    """Set its folds and trials aside. The manifest changes last, so a run that is killed here does this again."""
    finished = [fold.folder for fold in experiment.folds()]
    for folder in [*finished, *experiment.folder.glob("trials-*")]:
        aside = folder.with_name(f"outdated-{folder.name}")
        remove(aside)
        folder.rename(aside)
    if finished:
        warn(
            f"{experiment.name} was begun with {some(others)}, so it starts again with the versions that are "
            "installed now. Its earlier folds are kept as outdated-fold-NN."
        )
    versions = {**experiment.manifest["versions"], **installed}
    write_atomic(experiment.folder / "manifest.json", json_text({**experiment.manifest, "versions": versions}))
    return StoredExperiment.open(experiment.folder)
