"""From a plan to the job of each fold."""

from collections.abc import Collection, Iterator

import numpy as np

from ecgdl.evaluation import Fold
from ecgdl.models import Engine, FitSetup
from ecgdl.runs.executors.worker import Parcel
from ecgdl.runs.fold import FoldJob
from ecgdl.runs.isolation.shipping import pack
from ecgdl.runs.plan import Plan


def fold_job(plan: Plan, index: int, fold: Fold, engine: Engine) -> FoldJob:
    """The work of one fold. Its randomness depends on the experiment's seed and on `index` alone."""
    experiment, recordings = plan.experiment, plan.corpus.recordings
    setup = FitSetup(
        classes=plan.task.classes,
        multi_label=plan.task.multi_label,
        training=experiment.training,
        seed=_fold_seed(experiment.seed, index),
        engine=engine,
    )
    parts, patients = {}, {}
    for split, indices in fold.parts().items():
        parts[split] = plan.part(indices)
        patients[split] = plan.segments.patients_of(indices)
    return FoldJob(
        classifier=experiment.classifier,
        setup=setup,
        parts=parts,
        scored=("train", "val", "test") if experiment.score_train else ("val", "test"),
        aggregate=getattr(plan.transform, "aggregate", "vote") if plan.segments.per_recording else None,
        records=[recording.name for recording in recordings],
        patients=[str(recording.patient) for recording in recordings],
        split=patients,
        is_users=plan.own is not None,
        code_folder=plan.own.folder if plan.own else None,
    )


def parcel_of(plan: Plan, job: FoldJob) -> Parcel:
    """A job, packed for an executor."""
    return pack(job, job.setup.engine, plan.own, job.setup.seed)


def fold_parcels(plan: Plan, indices: Collection[int], engine: Engine) -> Iterator[Parcel]:
    """The packed jobs of some folds. They are made one at a time, since each lists all its segments."""
    for index, fold in enumerate(plan.folds()):
        if index in indices:
            yield parcel_of(plan, fold_job(plan, index, fold, engine))


def _fold_seed(seed: int, index: int) -> int:
    (random_bits,) = np.random.SeedSequence([seed, index]).generate_state(1)
    return int(random_bits >> 1)  # 31 bits, which every library takes
