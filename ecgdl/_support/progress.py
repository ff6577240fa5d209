"""Progress bars on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SPEED_PERIOD_S = 900  # the time remaining goes by the speed over this long


def new_progress() -> Any:
    """A Rich `Progress` with the time remaining. It draws only on a terminal or in a notebook."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False)
    if console.is_jupyter:
        from ecgdl._support.notebook_progress import NotebookProgress

        return NotebookProgress(console=console, speed_estimate_period=_SPEED_PERIOD_S)
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=20),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        refresh_per_second=2,
        speed_estimate_period=_SPEED_PERIOD_S,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    )


@contextmanager
def progress_bar(description: str, total: float | None) -> Iterator[Callable[..., None]]:
    """Show a bar, and yield a function that advances it, by 1 unless it is given an amount."""
    with new_progress() as progress:
        task = progress.add_task(description, total=total)
        yield lambda amount=1: progress.advance(task, amount)
