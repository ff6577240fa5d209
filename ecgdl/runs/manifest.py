"""What manifest.json says about an experiment. docs/run-folder.md describes its keys."""

import platform
from dataclasses import asdict
from itertools import islice
from typing import Any

import numpy as np

from ecgdl._own_code.classifier import own_class
from ecgdl._own_code.values import plain
from ecgdl._support.libraries import NUMERICAL, installed_versions
from ecgdl._support.machine import Machine
from ecgdl._support.version import __version__
from ecgdl.datasets import Combined, Dataset
from ecgdl.datasets.combined import parts_of
from ecgdl.models import Network
from ecgdl.models.context_network import context_of
from ecgdl.runs.identity import SHORT_HASH
from ecgdl.runs.noise import kinds_in_any_training, noise_needed
from ecgdl.runs.plan import Plan

_HARDWARE = ("processor", "cores", "memory_gb", "system", "gpus")
_MOST_READINGS = 10
_CREDIT = ("name", "title", "licence", "citation", "unmarked_beats")


def manifest_of(plan: Plan, machine: Machine) -> dict[str, Any]:
    """The content of a new manifest.json, but for its format."""
    is_network = isinstance(plan.experiment.classifier, Network)
    return {
        **description_of(plan),
        "engine": asdict(plan.engine(machine)) if is_network else None,
        "versions": _versions(),
        "hardware": {key: plain(getattr(machine, key)) for key in _HARDWARE},
    }


def description_of(plan: Plan) -> dict[str, Any]:
    """The part of a manifest that every run renews, since a path or a note can change while the result does not."""
    identity = plan.identity
    description = {
        "experiment": plan.name,
        "family": identity.family[:SHORT_HASH],
        "names": plan.names,
        "settings": plan.settings,
        "own_code": identity.has_own_code,
        "model_code": identity.model_code[:SHORT_HASH] if identity.model_code else None,
        "classes": list(plan.task.classes),
        "multi_label": plan.task.multi_label,
        "folds": plan.audit.folds,
        "unit": "recording" if plan.segments.per_recording else plan.transform.unit,
        "optimistic": plan.audit.optimistic,
        "data": _data(plan),
        "model": _model(plan),
        "notes": plan.notes,
    }
    if identity.has_own_code or plan.experiment.classifier._ecgdl_kind == "pytorch":
        description["own_classes"] = {
            "model": own_class(plan.experiment.classifier),
            "transform": own_class(plan.transform),
            "preprocess": [own_class(step) for step in plan.experiment.preprocess],
        }
    if identity.observed:
        description["observed"] = identity.observed
    if identity.detector:
        description["detector"] = identity.detector
    if plan.audit.shared_person:
        description["shared_person"] = plan.audit.shared_person
    if plan.goal:
        description["thresholds"] = plan.goal
    if plan.external:
        description["external"] = [external.description() for external in plan.external]
    if plan.tuning:
        description["trials"] = plan.tuning.trials
    for records in noise_needed(plan.experiment):
        credit = {key: getattr(records, key) for key in ("name", "title", "licence", "citation")}
        description["noise"] = {**credit, "trained_on": kinds_in_any_training(plan.experiment)}
    return description


def _data(plan: Plan) -> dict[str, Any]:
    corpus, segments = plan.corpus, plan.segments
    scored_items: Any = slice(None)
    if segments.per_recording:
        _, scored_items = np.unique(segments.record, return_index=True)  # the first window of each
    patients_with_class = (segments.patient_counts > 0).sum(axis=0).tolist()
    return {
        "fingerprint": corpus.fingerprint,
        "records": int(np.count_nonzero(np.bincount(segments.record))),
        "patients": len(segments.patients),
        "patients_known": corpus.patients_known,
        "leads": list(corpus.leads),
        "read_as": dict(islice(corpus.readings.items(), _MOST_READINGS)),
        "synthetic": any(dataset.synthetic for dataset in corpus.datasets),
        "class_counts": segments.class_counts(scored_items),
        "class_patients": dict(zip(segments.classes, patients_with_class, strict=True)),
        "left_out": dict(corpus.left_out),
        "skipped": dict(segments.skipped),
        "datasets": [
            {**_credit(dataset), "leads": list(corpus.leads_of(source))}
            for source, dataset in enumerate(corpus.datasets)
        ],
    }


def _credit(dataset: Dataset) -> dict[str, Any]:
    credit = {key: getattr(dataset, key) for key in _CREDIT}
    if isinstance(dataset, Combined):
        credit["parts"] = [_credit(part) for part in parts_of(dataset)]
    return credit


def _model(plan: Plan) -> dict[str, Any]:
    classifier = plan.experiment.classifier
    context = context_of(classifier)
    precision = plan.own.precision if plan.own else None
    return {
        "title": classifier.title or classifier.name,
        "citation": classifier.citation,
        "fs": plain(plan.fs),
        "own_fit": not type(classifier).fit.__module__.startswith("ecgdl."),
        "looks_ahead": context is not None,
        **({"neighbours": context.neighbours} if context else {}),
        "dtype_policy": precision.policy if precision else None,
        "kind": classifier._ecgdl_kind,
        "own_recipe": plan.own_recipe_keys,
        "loss": classifier.loss if isinstance(classifier, Network) else None,
        **plan.prepared.about,
    }


def _versions() -> dict[str, str]:
    return {"ecgdl": __version__, "python": platform.python_version(), **installed_versions(NUMERICAL)}
