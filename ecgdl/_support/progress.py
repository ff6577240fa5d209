"""Progress on standard error: a bar on a terminal or in a notebook, and a plain line now and then in a file."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SPEED_PERIOD_S = 900  # the time remaining goes by the speed over this long
_FIRST_LINE_S = 10  # quicker work writes none
_NEXT_LINE_S = 60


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
        lines, completed = ProgressLines(total or 0), 0.0

        def advance(amount: float = 1) -> None:
            nonlocal completed
            completed += amount
            progress.advance(task, amount)
            if total and progress.disable and lines.is_due():
                lines.write(completed, f"{completed / total:.0%}", description)

        yield advance


class ProgressLines:
    """Lines for a log file, where no bar is drawn, such as "[3/10, about 5 min left] cnn fold-03: epoch 2/10".

    Args:
        total: The whole work, in any unit.
    """

    def __init__(self, total: float) -> None:
        self._total = total
        self._started = time.monotonic()
        self._due = self._started + _FIRST_LINE_S

    def is_due(self) -> bool:
        """Whether the log has been silent for long."""
        return time.monotonic() > self._due

    def write(self, completed: float, count: str, text: str) -> None:
        """`completed` is in the unit of `total`, and `count` says how far the work is in the reader's terms."""
        now = time.monotonic()
        self._due = now + _NEXT_LINE_S
        left = ""
        if 0.01 * self._total < completed < self._total - 1e-9:
            seconds_left = (now - self._started) * (self._total - completed) / completed
            left = f", about {rough_duration(seconds_left)} left"
        print(f"[{count}{left}] {text}", file=sys.stderr, flush=True)


def rough_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
