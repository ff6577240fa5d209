"""Where folds run: in worker processes, in this process, or on a Dask cluster."""

from ecgdl._support import checks
from ecgdl.runs.executors.cluster import ClusterExecutor
from ecgdl.runs.executors.inline import InlineExecutor
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.job import Executor


def choose_executor(jobs: int | None = None, cluster: str | None = None) -> Executor:
    """The executor for `--jobs` and `--cluster`. It starts nothing until it is given a job."""
    if jobs is not None:
        checks.whole_number("jobs", jobs, least=0, most=4096)
    if cluster is not None:
        return ClusterExecutor(cluster, jobs)
    if jobs == 0:
        return InlineExecutor()
    return LocalExecutor(jobs)
