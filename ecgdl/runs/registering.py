"""Giving each plan its folder in the run folder, and setting aside the stored folds that it must not resume from.

After an upgrade of a library that ecgdl computes with, a finished experiment stays: it is a true result of the
versions that its manifest names. One that is half finished starts again, so that all its folds come from the same.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import Any

from ecgdl._support.libraries import LIBRARIES, NUMERICAL, installed_versions
from ecgdl.errors import some, warn
from ecgdl.files.atomic import json_text, write_atomic
from ecgdl.models import Network, XGBoost
from ecgdl.runs.cohort import OWN, write_cohort
from ecgdl.runs.content import content_hashes
from ecgdl.runs.job import Executor
from ecgdl.runs.manifest import description_of, manifest_of
from ecgdl.runs.patient_marks import write_marks
from ecgdl.runs.plan import Plan
from ecgdl.runs.storage import DEFAULT_METRIC, RunFolder, StoredExperiment, set_aside

_USED_BY_ALL = ("numpy", "scipy", "soxr")


def register(
    plans: Sequence[Plan],
    folder: RunFolder,
    name: str,
    executor: Executor,
    metric: str = DEFAULT_METRIC,
    hidden: Collection[str] = (),
) -> list[StoredExperiment]:
    """Give each plan its folder in the run folder, and its row in the tables. The caller holds the lock."""
    manifests: list[Mapping[str, Any]] = []
    for plan in plans:
        plan.identity = plan.identity.settled_in(folder, plan.own)
        if earlier := folder.manifest(plan.name):
            kept = {key: value for key, value in earlier.items() if key not in ("external", "thresholds")}
            manifest = {**kept, **description_of(plan)}
        else:
            manifest = manifest_of(plan, executor.machine())
        if "hashes" not in manifest:  # they take a pass over all signals
            manifest["hashes"] = content_hashes(plan)
        manifests.append(manifest)
    experiments = folder.register(name, manifests, metric, hidden)
    with_models = defaultdict(list)
    for plan, experiment in zip(plans, experiments, strict=True):
        experiment.set_aside_suspect_folds()
        write_cohort(experiment, {OWN: plan.cohort, **plan.external_cohorts()})
        if isinstance(plan.experiment.classifier, Network | XGBoost):
            with_models[plan.corpus].append(experiment)
    for corpus, on_it in with_models.items():
        write_marks(corpus, on_it)
    for experiment, corpus in product(folder.readable(), {plan.corpus for plan in plans}):
        experiment.note_copies_in(corpus)
    return _on_installed_libraries(plans, experiments)


def _on_installed_libraries(plans: Sequence[Plan], experiments: Sequence[StoredExperiment]) -> list[StoredExperiment]:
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
    set_aside([*finished, *experiment.folder.glob("trials-*")], "outdated")
    if finished:
        warn(
            f"{experiment.name} was begun with {some(others)}, so it starts again with the versions that are "
            "installed now. Its earlier folds are kept as outdated-fold-NN."
        )
    versions = {**experiment.manifest["versions"], **installed}
    path = experiment.folder / "manifest.json"
    write_atomic(path, json_text({**json.loads(path.read_bytes()), "versions": versions}))
    return StoredExperiment.open(experiment.folder)
