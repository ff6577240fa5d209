"""A look at a dataset before anything is trained on it."""

from ecgdl.inspection.survey import Inspection, inspect

__all__ = ["Inspection", "inspect"]
