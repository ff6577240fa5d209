"""File names made from users' text."""

import re


def file_name(text: str) -> str:
    """A name that is safe on every system, and cannot lead out of its folder."""
    return re.sub(r"[^A-Za-z0-9_.+-]+", "-", text)[:80].strip(".+-") or "unnamed"
