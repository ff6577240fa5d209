"""From a plan to the job of each fold."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ecgdl.evaluation import Fold
from ecgdl.models import Engine, FitSetup
from ecgdl.runs.executors.worker import Parcel
from ecgdl.runs.fold import FoldJob
from ecgdl.runs.isolation.shipping import pack
from ecgdl.runs.plan import Plan


def fold_job(plan: Plan, index: int, fold: Fold, engine: Engine, stress: bool = True) -> FoldJob:
    """The work of one fold. Its randomness depends on the experiment's seed and on `index` alone.

    Args:
        stress: False leaves out the plan's stress test, whose noisy records take time to prepare.
    """
    experiment, recordings = plan.experiment, plan.corpus.recordings
    aggregate = getattr(plan.transform, "aggregate", "vote") if plan.segments.per_recording else None
    given = plan.prepared.given[index] if plan.prepared.given else None
    scored = [split for split in ("train", "val", "test") if split != "train" or experiment.score_train]
    setup = FitSetup(
        classes=plan.task.classes,
        multi_label=plan.task.multi_label,
        training=plan.training,
        seed=fold_seed(experiment.seed, index),
        engine=engine,
        aggregate=aggregate,
        noise=plan.noise,
    )
    scale = plan.scale(fold)
    parts, patients = {}, {}
    for split, indices in fold.parts().items():
        parts[split] = plan.part(indices, scale)
        patients[split] = plan.segments.patients_of(indices)
    return FoldJob(
        classifier=experiment.classifier,
        setup=setup,
        parts=parts,
        scored=tuple(split for split in scored if given is None or split in given),
        records=[recording.name for recording in recordings],
        patients=[str(recording.patient) for recording in recordings],
        split=patients,
        is_users=plan.own is not None,
        reach=plan.identity.model_reach if plan.own or plan.identity.model_packages else None,
        code_folder=plan.own.folder if plan.own else None,
        given=given,
        stressed=plan.noisy_parts(fold.test, scale) if stress else {},
    )


def parcel_of(plan: Plan, job: FoldJob) -> Parcel:
    """A job, packed for an executor."""
    return packed(plan, job, job.setup)


def packed(plan: Plan, job: Any, setup: FitSetup) -> Parcel:
    """Any job that fits the plan's classifier with this `setup`, such as a trial, packed for an executor."""
    parcel = pack(job, setup.engine, plan.own, setup.seed)
    # A package can keep what it learns too, so its process ends with the fold.
    packages = plan.identity.model_packages
    return replace(parcel, last=parcel.last or bool(packages), packages=packages)


def fold_parcels(plan: Plan, indices: Collection[int], engine: Engine) -> Iterator[Parcel]:
    """The packed jobs of some folds. They are made one at a time, since each lists all its segments."""
    for index, fold in enumerate(plan.folds()):
        if index in indices:
            yield parcel_of(plan, fold_job(plan, index, fold, engine))


def fold_seed(seed: int, index: int) -> int:
    """The seed of one fold of an experiment."""
    (random_bits,) = np.random.SeedSequence([seed, index]).generate_state(1)
    return int(random_bits >> 1)  # 31 bits, which every library takes
