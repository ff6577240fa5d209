"""What the rest of a record says about a segment. No label plays a part in any of it."""

from ecgdl.context.request import Context
from ecgdl.context.series import COLUMNS

__all__ = ["COLUMNS", "Context"]
