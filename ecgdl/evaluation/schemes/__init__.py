"""Ways to split segments into training, validation and test. They see labels and patients, never signals.

To add one, write a file with a subclass of `Scheme`, and list it here.
"""

from ecgdl._support.lazy import by_name

SCHEMES = by_name(
    __name__,
    [
        "inter_patient:InterPatientCV",
        "intra_patient:IntraPatientCV",
        "holdout:Holdout",
        "leave_one_patient_out:LeaveOnePatientOut",
        "leave_one_source_out:LeaveOneSourceOut",
        "patient_specific:PatientSpecific",
        "predefined:Predefined",
        "cross_database:CrossDatabase",
    ],
)
