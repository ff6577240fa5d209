"""Where a model looked: how much its answer changes when a moment of one lead is flattened.

It needs nothing but the model's answers, so it is the same for Keras, PyTorch and ONNX.
"""

from dataclasses import dataclass, fields

import numpy as np

from ecgdl.models import Inputs, Model

HIDDEN_S = 0.16  # about a QRS complex or a T wave. Neighbouring stretches overlap by half
_BASELINE_S = 2  # of a running median. Over less than a few beats, it would follow the T wave
_LEAST_PROBABILITY = 1e-30


@dataclass(frozen=True, eq=False, kw_only=True)
class _Flattened(Inputs):
    """Copies of one segment, each with one stretch of one lead drawn to its baseline.

    Attributes:
        waves: (samples, leads) the segment less its baseline, in mV.
        lead: (copies,) the lead that is changed.
        taper: (copies, samples) how much of the waves is taken away.
    """

    waves: np.ndarray
    lead: np.ndarray
    taper: np.ndarray

    def signal_mv(self, indices: np.ndarray | slice) -> np.ndarray:
        segments, leads = super().signal_mv(indices), self.lead[indices]
        segments[np.arange(len(segments)), :, leads] -= self.taper[indices] * self.waves.T[leads]
        return segments


def saliency(model: Model, inputs: Inputs, index: int, answer: int, multi_label: bool) -> np.ndarray:
    """How much the log-odds of the class `answer` fall without each part of one segment, shaped (samples, leads).

    Negative values mark what speaks against the class.
    """
    from scipy.ndimage import median_filter

    segment, length = inputs.signal_mv(np.array([index]))[0], inputs.length[index]
    baseline = [median_filter(lead, int(_BASELINE_S * inputs.fs) | 1, mode="reflect") for lead in segment.T]
    step = max(HIDDEN_S * inputs.fs / 2, 1)
    distance = np.abs(np.arange(inputs.samples) - np.arange(0, length + step, step)[:, None]) / step
    # At each sample, the tapers of its two stretches add up to 1.
    tapers = np.where((distance < 1) & (np.arange(inputs.samples) < length), np.cos(np.pi / 2 * distance) ** 2, 0)

    # The last copy is left whole.
    leads = segment.shape[1]
    copies = inputs.select(np.full(leads * len(tapers) + 1, index))
    flattened = _Flattened(
        **{field.name: getattr(copies, field.name) for field in fields(copies)},
        waves=segment - np.column_stack(baseline),
        lead=np.append(np.repeat(np.arange(leads), len(tapers)), 0),
        taper=np.vstack([np.tile(tapers, (leads, 1)), np.zeros(inputs.samples)]).astype(np.float32),
    )
    *changed, whole = _log_odds(model.predict(flattened), answer, multi_label)
    falls = whole - np.reshape(changed, (leads, len(tapers)))
    return (falls @ tapers).T


def _log_odds(probabilities: np.ndarray, answer: int, multi_label: bool) -> np.ndarray:
    """The other classes are added up, since 1 - p would round to 0 for a sure answer."""
    probabilities = probabilities.astype(np.float64)
    own = probabilities[:, answer]
    against = np.maximum(1 - own, np.finfo(np.float32).epsneg)
    if not multi_label:
        against = np.delete(probabilities, answer, axis=1).sum(axis=1)
    return np.log(np.maximum(own, _LEAST_PROBABILITY) / np.maximum(against, _LEAST_PROBABILITY))
