"""File names made from users' text."""

import re
import sys

# Windows takes these for devices, in any folder and with any suffix.
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def file_name(text: str) -> str:
    """A name that is safe on this system, and cannot lead out of its folder."""
    name = re.sub(r"[^A-Za-z0-9_.+-]+", "-", text)[:80].strip(".+-") or "unnamed"
    # Elsewhere such a name stays, so that stored experiments are found under it.
    if sys.platform == "win32" and _DEVICE.fullmatch(name):
        return f"_{name}"
    return name
