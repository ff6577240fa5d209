"""Evaluation schemes, and the scores and statistics of their predictions."""

from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.cross_validation import InterPatientCV, IntraPatientCV
from ecgdl.evaluation.schemes.fixed import CrossDatabase, Holdout, Predefined
from ecgdl.evaluation.schemes.per_patient import LeaveOnePatientOut, PatientSpecific

__all__ = [
    "CrossDatabase",
    "Fold",
    "Holdout",
    "InterPatientCV",
    "IntraPatientCV",
    "LeaveOnePatientOut",
    "PatientSpecific",
    "Predefined",
    "Scheme",
]
