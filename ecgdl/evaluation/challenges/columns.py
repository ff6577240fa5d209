"""What the challenges add to the report of an experiment. Most tasks are no challenge's."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ecgdl.evaluation.challenges import CHALLENGES
from ecgdl.evaluation.challenges.base import Challenge


def has_challenge(manifest: Mapping[str, Any]) -> bool:
    """Whether `challenge_columns` has anything to say of an experiment."""
    return _challenge_of(manifest) is not None


def challenge_notes(manifest: Mapping[str, Any]) -> list[str]:
    """Why an experiment's challenge score is not quite the official one."""
    challenge = _challenge_of(manifest)
    return challenge.notes(manifest) if challenge else []


def challenge_columns(manifest: Mapping[str, Any], test_predictions: pd.DataFrame) -> dict[str, float]:
    """The extra columns of summary.csv, from the test rows of all folds together."""
    challenge = _challenge_of(manifest)
    return challenge.columns(manifest, test_predictions) if challenge else {}


def _challenge_of(manifest: Mapping[str, Any]) -> Challenge | None:
    challenges = (cls() for cls in CHALLENGES.values())
    return next((challenge for challenge in challenges if challenge.applies_to(manifest)), None)
