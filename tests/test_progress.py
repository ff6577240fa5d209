"""Progress where standard error is a file."""

from types import SimpleNamespace

import pytest

from ecgdl._support import progress


@pytest.mark.parametrize(
    ("seconds_a_step", "lines"),
    [
        (0.05, []),
        (1, ["[11%, about 89 s left] Reading", "[72%, about 28 s left] Reading"]),
    ],
)
def test_only_slow_work_writes_a_line_now_and_then(monkeypatch, capsys, seconds_a_step, lines):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    with progress.progress_bar("Reading", 100) as advance:
        for _ in range(100):
            clock.now += seconds_a_step
            advance()
    printed = capsys.readouterr()
    assert (printed.out, printed.err.splitlines()) == ("", lines)
