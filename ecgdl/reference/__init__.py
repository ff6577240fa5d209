"""Stored baselines: keeping finished experiments as small rows, setting those beside a run, and training them again."""

from typing import TYPE_CHECKING

from ecgdl._support.lazy import lazy_names

if TYPE_CHECKING:
    from ecgdl.reference.reading import stored_results
    from ecgdl.reference.retraining import Check, check, rebuild
    from ecgdl.reference.storing import store

__all__ = ["Check", "check", "rebuild", "store", "stored_results"]
_HOMES = {
    "Check": "retraining",
    "check": "retraining",
    "rebuild": "retraining",
    "store": "storing",
    "stored_results": "reading",
}
__getattr__ = lazy_names(__name__, _HOMES)
