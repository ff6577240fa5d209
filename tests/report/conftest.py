import pytest

from ecgdl.report.figures import catalogue, style


@pytest.fixture
def quick_figures(monkeypatch):
    """Stand a blank image in for each figure, and list the figures that were drawn."""
    drawn, blank = [], style.files_of(style.Figure(figsize=(1, 1)))
    monkeypatch.setattr(catalogue.Plot, "draw", lambda plot: drawn.append(plot.name))
    monkeypatch.setattr("ecgdl._support.forks.usable_threads", lambda: 1)  # a fork would note nothing here
    monkeypatch.setattr(style, "files_of", lambda figure: blank)
    return drawn
