"""Results go to standard output, progress and warnings to standard error. Users' text is never read as markup."""

from rich.console import Console

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def print_columns(rows: list[list[str]], indent: str = "") -> None:
    """Print aligned columns that are never cut or wrapped, whatever the terminal's width."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    out.print("\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))
