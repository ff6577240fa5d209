"""Random rhythms: when each beat comes, and where in the heart it starts."""

import numpy as np

SINUS, FIBRILLATION, ATRIAL, VENTRICULAR = range(4)

_SHORTEST_RR_S = 0.3
_RUN_LENGTHS = (1, 1, 1, 1, 2, 4, 8, 30)


def draw_rhythm(sinus_rr_s: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The origin of each beat and the interval before it, for a heart whose own intervals are `sinus_rr_s`."""
    count = len(sinus_rr_s)
    rr_s, origin = _varied(sinus_rr_s, random), np.full(count, SINUS)
    if random.random() < 0.3:
        first, stop = (0, count) if random.random() < 0.6 else np.sort(random.integers(0, count, 2))
        if stop - first >= 20:
            origin[first:stop] = FIBRILLATION
            spread = random.uniform(0.12, 0.3)
            rr_s[first:stop] = random.uniform(0.45, 1.1) * random.lognormal(0, spread, stop - first)
    if random.random() < 0.15:
        # A blocked or dropped beat leaves a pause, and the beats around it are not premature.
        rr_s[random.random(count) < random.uniform(0.005, 0.05)] *= random.uniform(1.5, 2.2)
    if random.random() < 0.6:
        _add_ectopy(ATRIAL, origin, rr_s, random)
    if random.random() < 0.5:
        _add_ectopy(VENTRICULAR, origin, rr_s, random)
    return origin, np.maximum(rr_s, _SHORTEST_RR_S)


def _varied(rr_s: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Another rate, with the sway of breathing and slow changes. None of it is ectopy."""
    beat = np.arange(len(rr_s))
    breathing = random.uniform(0, 0.3) ** 2 * np.sin(2 * np.pi * beat / random.uniform(4, 9))
    knots = np.arange(0, len(beat) + 30, 30)
    drift = np.interp(beat, knots, random.normal(0, random.uniform(0, 0.12), len(knots)))
    return rr_s * np.exp(random.uniform(-0.25, 0.4) + breathing + drift)


def _add_ectopy(kind: int, origin: np.ndarray, rr_s: np.ndarray, random: np.random.Generator) -> None:
    """Single beats, bigeminy or runs from one focus, each with the pause that follows."""
    usual_s, count = rr_s.copy(), len(rr_s)
    run = random.choice(_RUN_LENGTHS)
    chance = np.exp(random.uniform(np.log(0.02), 0)) if run < 30 else 0.01
    coupling = random.uniform(0.5, 0.85 if kind == ATRIAL else 0.95)
    if kind == VENTRICULAR and random.random() < 0.1:
        coupling = random.uniform(1.0, 1.4)  # an escape rhythm
    # A run suppresses the sinus node, which may be slow to wake.
    recovery, jitter = 1 + random.exponential(0.12 if run == 1 else 0.3), random.uniform(0.01, 0.08)
    beat = random.geometric(chance)
    # Ventricular beats stay the minority, or they would be the dominant shape.
    left = count if kind == ATRIAL else count // 3
    while beat < count - 1 and left:
        stop = min(beat + min(random.geometric(1 / run), left), count - 1)
        if (origin[beat - 1 : stop + 1] <= (SINUS if kind == ATRIAL else FIBRILLATION)).all():
            sinus_s = np.median(usual_s[max(beat - 4, 0) : beat + 1])
            origin[beat:stop], left = kind, left - (stop - beat)
            rr_s[beat:stop] = sinus_s * coupling * random.lognormal(0, jitter, stop - beat)
            compensates = kind == VENTRICULAR and stop - beat == 1 and coupling < 1
            rr_s[stop] = 2 * sinus_s - rr_s[beat] if compensates else usual_s[stop] * recovery
        beat = stop + random.geometric(chance)
