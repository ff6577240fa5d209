"""Scoring a challenge's answer file against its reference."""

import math
from pathlib import Path
from typing import Any

from ecgdl.errors import InputError, unknown
from ecgdl.evaluation.challenges import CHALLENGES
from ecgdl.evaluation.challenges.cpsc2020 import CPSC2020Challenge
from ecgdl.evaluation.ec57 import score_ec57


def score_files(
    challenge: str, reference: Path | str, answers: Path | str, *, training_records: bool = False
) -> dict[str, Any]:
    """The official score of an answer file, as plain JSON values. An undefined value is None.

    Answers that are missing, doubled or for unknown records raise an `EcgdlWarning` and are listed in the
    result, under `missing`, `doubled` and `unknown`.

    Args:
        challenge: "cinc2017", "cinc2021", "cpsc2018" or "cpsc2020"; or "ec57", for what `score_ec57` gives by default.
        reference: The reference file, or the database's folder.
        answers: The answer file, or for cinc2021 their folder. For cpsc2020, also a folder that `ecgdl predict` wrote.
        training_records: Also score the records on which, as `ecgdl predict` found, its model was trained.
    """
    name = challenge.lower()
    if name == "ec57":
        return score_ec57(reference, answers, training_records=training_records)
    if name not in CHALLENGES:
        raise InputError(unknown("challenge", challenge, [*CHALLENGES, "ec57"]))
    reference, answers = Path(reference).expanduser(), Path(answers).expanduser()
    scorer = CHALLENGES[name]()
    if isinstance(scorer, CPSC2020Challenge):  # the others take nothing that `predict` writes
        scores = scorer.score_files(reference, answers, training_records)
    else:
        scores = scorer.score_files(reference, answers)
    return {"challenge": name, **_without_nan(scores)}


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    return None if isinstance(value, float) and math.isnan(value) else value
