"""Keeping finished experiments as stored rows, reading those, and training them again."""

from ecgdl.reference.retraining import Check, check, rebuild
from ecgdl.reference.storing import store
from ecgdl.reference.tables import stored_results

__all__ = ["Check", "check", "rebuild", "store", "stored_results"]
