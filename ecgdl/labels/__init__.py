"""From a database's own labels to common types, and from types to the classes of a task."""

from ecgdl.labels.dictionary import LabelDictionary
from ecgdl.labels.task import Task, bundled_tasks, load_task

__all__ = ["LabelDictionary", "Task", "bundled_tasks", "load_task"]
