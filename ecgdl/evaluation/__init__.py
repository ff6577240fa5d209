"""Evaluation schemes, and the scores and statistics of their predictions."""

from ecgdl.evaluation.schemes.base import Fold, Scheme
from ecgdl.evaluation.schemes.cross_database import CrossDatabase
from ecgdl.evaluation.schemes.holdout import Holdout
from ecgdl.evaluation.schemes.inter_patient import InterPatientCV
from ecgdl.evaluation.schemes.intra_patient import IntraPatientCV
from ecgdl.evaluation.schemes.leave_one_patient_out import LeaveOnePatientOut
from ecgdl.evaluation.schemes.leave_one_source_out import LeaveOneSourceOut
from ecgdl.evaluation.schemes.patient_specific import PatientSpecific
from ecgdl.evaluation.schemes.predefined import Predefined

__all__ = [
    "CrossDatabase",
    "Fold",
    "Holdout",
    "InterPatientCV",
    "IntraPatientCV",
    "LeaveOnePatientOut",
    "LeaveOneSourceOut",
    "PatientSpecific",
    "Predefined",
    "Scheme",
]
