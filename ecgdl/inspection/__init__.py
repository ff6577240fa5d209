"""A look at a dataset before anything is trained on it."""

from ecgdl.inspection.shared import SharedDiagnoses, shared_diagnoses
from ecgdl.inspection.survey import Inspection, inspect

__all__ = ["Inspection", "SharedDiagnoses", "inspect", "shared_diagnoses"]
