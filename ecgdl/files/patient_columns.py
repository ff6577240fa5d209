"""The names under which tables and HDF5 files list their patients."""

import re

from ecgdl.files.tables import column_key

_PERSON = "(patient|patienten|paciente|paziente|subject|subj|person|participant|proband|individual)"
_ID = "(id|identifier|uid|uuid|no|nr|num|number|nummer|code|key|ref|hash|token|pseudonym|index|idx)"
_ANONYMOUS = "(anon|anonymous|anonymised|anonymized|deid|deidentified|hashed|pseudo|study|unique)"
_FORMS = (
    f"{_ANONYMOUS}?{_ID}?{_PERSON}s?",  # patient, id_patient, anon_subject
    f".*{_PERSON}{_ID}s?",  # PatientID, hospital_patient_no
    f"(pat|pt){_ID}s?|pids?",
    f".*mrn{_ID}?s?|(medicalrecord|nhs)(no|number)",
)
_PATIENT_HEADER = re.compile("|".join(_FORMS))


def names_patients(header: str) -> bool:
    """Whether a column or an array of this name says who each record is from. `patient_age` does not."""
    return _PATIENT_HEADER.fullmatch(column_key(header)) is not None
