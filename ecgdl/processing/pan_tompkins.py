"""sleepecg's Pan-Tompkins detector, on a lead and on its negative."""

import numpy as np

from ecgdl.processing.filters import odd_ended_band_pass

# The settings of the detector, which are those of Pan and Tompkins (1985) but for the band.
_BAND_HZ = (5.0, 30.0)
_SLOPE_WEIGHTS = np.array([-1.0, -2.0, 0.0, 2.0, 1.0])
_WINDOW_S = 0.15


def beats_of_either_sign(lead: np.ndarray, fs: float) -> np.ndarray:
    """What `sleepecg.detect_heartbeats` finds in a (samples,) lead of over 2 s, and then in its negative.

    Only its last stage, the thresholds, depends on the sign. So the stages before it, which take most of the time,
    run once. That needs two of sleepecg's private functions, and a test holds the result to the public one's.
    """
    import sleepecg

    try:
        from sleepecg._heartbeat_detection import _squared_moving_integration, _thresholding
    except ImportError:
        is_shared = False
    else:
        is_shared = lead[0] != lead[1]  # sleepecg has a rule of its own for a flat start
    if not is_shared:
        return np.concatenate([sleepecg.detect_heartbeats(signed, fs) for signed in (lead, -lead)])

    band = np.ascontiguousarray(odd_ended_band_pass(lead, fs, _BAND_HZ))
    energy = _squared_moving_integration(np.correlate(band, _SLOPE_WEIGHTS, "same"), int(_WINDOW_S * fs))
    return np.concatenate([np.flatnonzero(_thresholding(signed, energy, fs)) for signed in (band, -band)])
