"""Pure signal functions, and the steps that a config lists under `preprocess:`."""

from ecgdl.processing.chapman import Chapman
from ecgdl.processing.filters import BandPass, Butterworth, Notch
from ecgdl.processing.loess import Loess
from ecgdl.processing.nonlocal_means import NonLocalMeans
from ecgdl.processing.step import Step

STEPS: dict[str, type[Step]] = {
    step.name: step for step in (BandPass, Notch, Butterworth, Loess, NonLocalMeans, Chapman)
}

__all__ = ["STEPS", "BandPass", "Butterworth", "Chapman", "Loess", "NonLocalMeans", "Notch", "Step"]
