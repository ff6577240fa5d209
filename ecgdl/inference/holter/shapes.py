"""Each beat's shape in one lead, against the beats around it. Nothing here depends on the lead's gain or polarity.

Waves are shaped (samples, beats), and measurements (beats,). A **template** is a weighted mean of other beats' waves.
`context/shapes.py` has columns of the same names, but against a median beat. Each set is fixed by the networks that
were trained on it.
"""

from functools import cache

import numpy as np

from ecgdl.context.shapes import QRS, TINY_MV, P, T, against_usual, stretched
from ecgdl.processing.running import running_quantile

BEFORE, LENGTH = 40, 96  # a beat's wave starts 0.32 s before its peak, and has so many samples
FAR = 128  # beats to either side that make the dominant template

_WIDE_QRS = slice(26, 58)  # -0.11 to 0.14 s
_LATE_P = slice(15, 33)  # -0.2 to -0.06 s
_NEAR = 8  # beats to either side that make the local template
_USUAL = 16  # beats to either side that say what distance is usual

QRS_COLUMNS = (
    *("qrs_likeness", "qrs_like_local", "qrs_like_previous", "qrs_like_next", "slope_likeness", "slope_share"),
    *("qrs_distance", "qrs_surprise", "slope_distance", "slope_surprise", "qrs_size", "slope_size"),
    *("qrs_width", "qrs_widening", "like_ventricular", "ventricular_support"),
    *("t_likeness", "t_distance", "t_surprise", "t_opposes_qrs", "noise", "noise_before", "noise_nearby"),
)
P_COLUMNS = (
    *("p_likeness", "late_p_likeness", "p_like_local", "p_like_previous", "p_share", "p_distance", "p_surprise"),
    *("p_size", "p_template_size", "p_consistency", "p_repeats", "atrial_unrest"),
)


def shape_columns(waves: np.ndarray, ventricular: np.ndarray, is_late: np.ndarray) -> dict[str, np.ndarray]:
    """The measurements of `QRS_COLUMNS` and `P_COLUMNS`, each scaled to lie near -2 to 2.

    Args:
        waves: In mV.
        ventricular: The detector's probability that each beat is ventricular.
        is_late: Whether each beat came no earlier than is usual around it.
    """
    weights = _typicality(waves, ventricular)
    dominant = template(waves, weights, FAR)
    local = _local_template(waves, weights, dominant)
    size = _spread(detrended(dominant[QRS])) + TINY_MV
    return {
        **_qrs_columns(waves, dominant, local, size),
        **_recurrence_columns(waves, ventricular),
        **_t_and_noise_columns(waves, dominant, local, size),
        **_p_columns(waves[P], weights * (is_late + np.float32(0.05)), size),
    }


def template(waves: np.ndarray, weights: np.ndarray, reach: int) -> np.ndarray:
    """For each beat, the weighted mean of the waves within `reach` beats, its own included."""
    return _running_sum(waves * weights, reach) / _running_sum(weights, reach).clip(min=weights)


def normality(ventricular: np.ndarray) -> np.ndarray:
    """A first weight for templates. It is never zero, since a patient's usual beat may look ventricular."""
    return (1 - ventricular) ** 2 + np.float32(1e-3)


def detrended(waves: np.ndarray) -> np.ndarray:
    """Less each wave's straight line of best fit, which is mostly wander."""
    return _line_remover(len(waves)) @ waves


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of waves whose means are zero."""
    return _dot(first, second) / (np.sqrt(_dot(first, first) * _dot(second, second)) + np.float32(1e-9))


def _typicality(waves: np.ndarray, ventricular: np.ndarray) -> np.ndarray:
    """Each beat's weight in the templates: low if it looks ventricular, has another shape, or is noisy."""
    weights, qrs = normality(ventricular), detrended(waves[QRS])
    likeness = correlation(qrs, template(qrs, weights, FAR))
    weights = weights * (np.float32(0.02) + 1 / (1 + np.exp((0.8 - likeness) / 0.06)))
    coarse = waves[::4]
    departure = _spread(coarse - template(coarse, weights, FAR)) + TINY_MV
    return weights / (1 + np.minimum(departure / running_quantile(departure, FAR, 0.3), 10) ** 3)


def _local_template(waves: np.ndarray, weights: np.ndarray, dominant: np.ndarray) -> np.ndarray:
    """Of the neighbours alone. Where few of them are typical, as in a run, it leans on the dominant template."""
    prior = template(weights, weights, FAR) / 4
    weighted = waves * weights
    others = (_running_sum(weights, _NEAR) - weights).clip(min=0)
    return (_running_sum(weighted, _NEAR) - weighted + prior * dominant) / (others + prior)


def _qrs_columns(waves: np.ndarray, dominant: np.ndarray, local: np.ndarray, size: np.ndarray) -> dict[str, np.ndarray]:
    qrs, dominant_qrs, local_qrs = (detrended(each[QRS]) for each in (waves, dominant, local))
    # Slopes hold little of electrode motion, so they show a normal QRS that rides on an artefact.
    slopes, local_slopes = (np.diff(each[_WIDE_QRS], axis=0) for each in (waves, local))
    slope_size = _spread(local_slopes) + TINY_MV
    distance = _spread(qrs - local_qrs) / size + 0.02
    slope_distance = _spread(slopes - local_slopes) / slope_size + 0.02
    like_previous = correlation(qrs, _previous(qrs))
    width_s = _width_s(slopes)
    return {
        "qrs_likeness": _stretched(correlation(qrs, dominant_qrs)),
        "qrs_like_local": _stretched(correlation(qrs, local_qrs)),
        "qrs_like_previous": _stretched(like_previous),
        "qrs_like_next": _stretched(np.append(like_previous[1:], like_previous[-1])),
        "slope_likeness": _stretched(correlation(slopes, local_slopes)),
        "slope_share": 2 * (_share(slopes, local_slopes) - 1),
        "qrs_distance": np.log(distance / 0.2),
        "qrs_surprise": against_usual(distance, _USUAL),
        "slope_distance": np.log(slope_distance / 0.3),
        "slope_surprise": against_usual(slope_distance, _USUAL),
        "qrs_size": 2 * np.log((_spread(qrs) + TINY_MV) / size),
        "slope_size": 2 * np.log((_spread(slopes) + TINY_MV) / slope_size),
        "qrs_width": 3 * np.log(width_s / 0.06),
        "qrs_widening": 3 * np.log(width_s / _width_s(local_slopes)),
    }


def _recurrence_columns(waves: np.ndarray, ventricular: np.ndarray) -> dict[str, np.ndarray]:
    """A ventricular focus fires again with the same shape, and an artefact does not."""
    qrs, weights = detrended(waves[_WIDE_QRS]), ventricular**2
    weighted = qrs * weights
    support = (_running_sum(weights, FAR) - weights).clip(min=0)
    likeness = correlation(qrs, _running_sum(weighted, FAR) - weighted)
    return {
        "like_ventricular": _stretched(likeness * (support > 0.05)),
        "ventricular_support": np.log(support + 0.05) / 3,
    }


def _t_and_noise_columns(
    waves: np.ndarray, dominant: np.ndarray, local: np.ndarray, size: np.ndarray
) -> dict[str, np.ndarray]:
    residual = waves - local
    t_distance = _spread(residual[T]) / size + 0.02
    noise_before = np.log(_spread(detrended(residual[: QRS.start])) / size / 0.1 + 0.1)
    areas = [residual[part].mean(axis=0) / size for part in (QRS, T)]
    return {
        "t_likeness": correlation(_centred(waves[T]), _centred(dominant[T])),
        "t_distance": np.log(t_distance / 0.2),
        "t_surprise": against_usual(t_distance, _USUAL),
        "t_opposes_qrs": np.arcsinh(-10 * areas[0] * areas[1]) / 2,
        "noise": np.log(_spread(np.diff(residual[T], axis=0)) / size / 0.03 + 0.1),
        "noise_before": noise_before,
        "noise_nearby": running_quantile(noise_before, 4, 0.5),
    }


def _p_columns(region: np.ndarray, weights: np.ndarray, size: np.ndarray) -> dict[str, np.ndarray]:
    """The weights favour late beats. Before an early one, the last T wave would pass for a P wave."""
    p = detrended(region)
    dominant = template(p, weights, FAR)
    local = _local_template(p, weights, dominant)
    late_part = slice(_LATE_P.start - P.start, None)
    floor = np.float32(0.01) * size
    distance, local_size = _spread(p - local) + floor, _spread(local) + floor
    like_local, like_previous = correlation(p, local), correlation(p, _previous(p))
    pair_weights = np.sqrt(weights * _previous(weights))
    return {
        "p_likeness": correlation(p, dominant),
        "late_p_likeness": correlation(detrended(p[late_part]), detrended(dominant[late_part])),
        "p_like_local": like_local,
        "p_like_previous": like_previous,
        "p_share": np.arcsinh(_share(p, local) - 1),
        "p_distance": np.log(distance / local_size),
        "p_surprise": against_usual(distance, _USUAL),
        "p_size": np.log((_spread(p) + floor) / local_size),
        "p_template_size": np.log(local_size / size / 0.08),
        "p_consistency": 3 * template(like_local, weights, _NEAR) - 2,
        "p_repeats": 3 * template(like_previous, pair_weights, _NEAR) - 2,
        "atrial_unrest": template(np.log(distance / size / 0.05), weights, _NEAR),
    }


def _running_sum(values: np.ndarray, reach: int) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    width = 2 * reach + 1
    return uniform_filter1d(values, width, axis=-1, mode="constant") * np.float32(width)


@cache
def _line_remover(samples: int) -> np.ndarray:
    line, _ = np.linalg.qr(np.vander(np.arange(samples), 2))
    return (np.eye(samples) - line @ line.T).astype(np.float32)


def _previous(values: np.ndarray) -> np.ndarray:
    """Those of the beat before. The first beat takes the second's."""
    return np.concatenate([values[..., :2][..., -1:], values[..., :-1]], axis=-1)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("sb,sb->b", first, second)


def _centred(waves: np.ndarray) -> np.ndarray:
    return waves - waves.mean(axis=0)


def _spread(waves: np.ndarray) -> np.ndarray:
    """The root mean square."""
    return np.sqrt(_dot(waves, waves) / len(waves))


def _share(waves: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """How many times a wave holds its template."""
    return _dot(waves, templates) / (_dot(templates, templates) + np.float32(1e-9))


def _stretched(likeness: np.ndarray) -> np.ndarray:
    return stretched(likeness.clip(max=1))


def _width_s(slopes: np.ndarray) -> np.ndarray:
    """How long the complex would last if it were equally steep throughout."""
    steepness = np.abs(slopes) + np.float32(TINY_MV / 10)
    return 0.004 * steepness.sum(axis=0) ** 2 / _dot(steepness, steepness)
