"""Results go to standard output, progress and warnings to standard error. Users' text is never read as markup."""

import io
import os
import sys

from rich.console import Console

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def accept_any_text() -> None:
    """Keep a name in any script from failing a command. Windows gives files and pipes an encoding that lacks most."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            keeps_encoding = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=stream.encoding if keeps_encoding else "utf-8", errors="backslashreplace")


def print_columns(rows: list[list[str]], indent: str = "") -> None:
    """Print aligned columns that are never cut or wrapped, whatever the terminal's width."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    out.print("\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
