"""Earlier names of what `Plan` does."""

from collections.abc import Collection, Iterator

from ecgdl.models import Engine
from ecgdl.runs.fold import FoldFit
from ecgdl.runs.job import Job
from ecgdl.runs.plan import Plan

fold_job = Plan.fold_fit


def parcel_of(plan: Plan, fit: FoldFit) -> Job:
    return plan.job(fit, fit.setup)


def fold_parcels(plan: Plan, indices: Collection[int], engine: Engine) -> Iterator[Job]:
    return (plan.fold_job(index, fold, engine) for index, fold in enumerate(plan.folds()) if index in indices)
