"""The model behind the synthetic dataset: beats are sums of Gaussian waves, placed by a rhythm."""

from dataclasses import dataclass

import numpy as np

# A rhythm's share of the episodes, its range of rates in beats a minute, and the scatter of its intervals.
_RHYTHMS = {
    "(N": (0.50, (60, 95), 0.03),
    "(AFIB": (0.18, (75, 130), 0.22),
    "(SBR": (0.08, (42, 56), 0.03),
    "(ST": (0.08, (104, 130), 0.015),
    "(AFL": (0.07, (70, 78), 0.01),
    "(SVTA": (0.04, (140, 175), 0.01),
    "(B": (0.05, (62, 85), 0.02),
}
_BEAT_SPAN_S = (-0.3, 0.55)


@dataclass(frozen=True, eq=False)
class Patient:
    """One heart. A shape is (waves, 4): each wave's centre and width in seconds, and its mV in two leads."""

    usual_symbol: str
    p_wave: np.ndarray
    ectopic_p_wave: np.ndarray
    qrst: np.ndarray
    ventricular_qrst: np.ndarray
    atrial_share: float
    ventricular_share: float
    prematurity: float
    pace: float
    noise_mv: float


@dataclass(frozen=True, eq=False)
class Heartbeats:
    """When each beat falls, its WFDB symbol and its rhythm; and when each rhythm starts."""

    time_s: np.ndarray
    symbols: np.ndarray
    beat_rhythms: np.ndarray
    rhythm_start_s: np.ndarray
    rhythms: np.ndarray


def draw_patient(random: np.random.Generator) -> Patient:
    """Shapes overlap between people, so that one person's ectopic beat can look like another's normal one."""
    uniform = random.uniform

    def wave(centre_s: float, width_s: float, first_mv: float, second_mv: float) -> list[float]:
        return [centre_s, width_s, first_mv, second_mv * uniform(0.5, 1.5)]

    def qrst(widening: float, r_mv: float, t_mv: float) -> np.ndarray:
        width_s = 0.01 * widening
        return np.array(
            [
                wave(-2.4 * width_s, 0.8 * width_s, -r_mv * uniform(0, 0.25), 0.05),
                wave(0, width_s, r_mv, -0.7 * r_mv),
                wave(2.6 * width_s, width_s * uniform(0.8, 1.4), -r_mv * uniform(0.05, 0.6), 0.2 * r_mv),
                wave(uniform(0.22, 0.33), uniform(0.04, 0.07), t_mv, -0.4 * t_mv),
            ]
        )

    usual = str(random.choice(["N", "L", "R"], p=[0.8, 0.1, 0.1]))
    widening = uniform(0.8, 1.4) if usual == "N" else uniform(1.8, 2.6)
    t_mv = uniform(0.1, 0.45) * (1 if usual == "N" and random.random() < 0.85 else -1)
    ectopic_r_mv = uniform(0.8, 1.8) * random.choice([1, -1], p=[0.6, 0.4])
    return Patient(
        usual_symbol=usual,
        p_wave=np.array([wave(-uniform(0.13, 0.21), uniform(0.018, 0.03), uniform(0.06, 0.2), 0.05)]),
        ectopic_p_wave=np.array([wave(-uniform(0.1, 0.18), uniform(0.015, 0.03), uniform(-0.18, 0.12), 0.08)]),
        qrst=qrst(widening, uniform(0.6, 1.6), t_mv),
        ventricular_qrst=qrst(uniform(2, 3.8), ectopic_r_mv, -ectopic_r_mv * uniform(0.2, 0.45)),
        atrial_share=uniform(0.01, 0.14),
        ventricular_share=uniform(0.02, 0.16),
        prematurity=uniform(0.58, 0.8),
        pace=random.random(),
        noise_mv=uniform(0.01, 0.05),
    )


def draw_heartbeats(patient: Patient, duration_s: float, one_rhythm: bool, random: np.random.Generator) -> Heartbeats:
    """Episodes of 15 to 45 s, each filled with the beats of its rhythm."""
    shares = [share for share, _, _ in _RHYTHMS.values()]
    times, symbols, rhythms, starts = [], [], [], []
    now_s = 0.0
    while now_s < duration_s:
        rhythm = list(_RHYTHMS)[random.choice(len(shares), p=shares)]
        length_s = 2 * duration_s if one_rhythm else random.uniform(15, 45)
        intervals_s, kinds = _episode(patient, rhythm, length_s, random)
        starts.append(now_s)
        rhythms.append(rhythm)
        times.append(now_s + np.cumsum(intervals_s))
        symbols.append(kinds)
        now_s = times[-1][-1]
    time_s = np.concatenate(times)
    inside = time_s < duration_s - 0.05
    beat_rhythms = np.repeat(rhythms, [len(kinds) for kinds in symbols])
    # A change is marked just after the last beat of the rhythm before, and only where the rhythm does change.
    changes = np.append(True, np.array(rhythms[1:]) != np.array(rhythms[:-1]))
    start_s = np.array(starts) + 0.1 * (np.array(starts) > 0)
    beats = (time_s[inside], np.concatenate(symbols)[inside], beat_rhythms[inside])
    return Heartbeats(*beats, start_s[changes], np.array(rhythms)[changes])


def _episode(
    patient: Patient, rhythm: str, length_s: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    _, (slowest, fastest), scatter = _RHYTHMS[rhythm]
    interval_s = 60 / (slowest + (fastest - slowest) * (0.7 * patient.pace + 0.3 * random.random()))
    count = int(length_s / interval_s) + 1
    intervals_s = np.maximum(interval_s * random.lognormal(0, scatter, count), 0.3)
    if rhythm == "(SVTA":
        return intervals_s, np.full(count, "A")
    chance = random.random(count)
    ventricular = np.arange(count) % 2 == 1 if rhythm == "(B" else chance < patient.ventricular_share
    atrial = (chance > 1 - patient.atrial_share) & (rhythm in ("(N", "(SBR", "(ST"))
    early = np.where(ventricular | atrial, patient.prematurity * random.uniform(0.92, 1.08, count), 1)
    # The pause after a ventricular beat makes up for its earliness; an atrial beat resets the sinus node.
    pause = np.append(1, np.where(ventricular, 2 - early, np.where(atrial, 1.08, 1))[:-1])
    intervals_s = np.maximum(intervals_s * np.where(early < 1, early, pause), 0.3)
    return intervals_s, np.where(ventricular, "V", np.where(atrial, "A", patient.usual_symbol))


def draw_signal(
    patient: Patient, beats: Heartbeats, samples: int, fs: float, random: np.random.Generator
) -> np.ndarray:
    """Two leads in mV, shaped (samples, 2)."""
    offsets = np.arange(round(_BEAT_SPAN_S[0] * fs), round(_BEAT_SPAN_S[1] * fs))
    margin = len(offsets)
    padded = np.zeros((2, samples + 2 * margin), np.float32)
    peaks = np.round(beats.time_s * fs).astype(int) + margin
    sizes = random.normal(1, 0.06, len(peaks)).astype(np.float32)
    ventricular, atrial = beats.symbols == "V", beats.symbols == "A"
    sinus = ~ventricular & ~atrial & ~np.isin(beats.beat_rhythms, ("(AFIB", "(AFL"))
    for shape, chosen in (
        (patient.p_wave, sinus),
        (patient.ectopic_p_wave, atrial),
        (patient.qrst, ~ventricular),
        (patient.ventricular_qrst, ventricular),
    ):
        bumps = np.exp(-0.5 * ((offsets[:, None] / fs - shape[:, 0]) / shape[:, 1]) ** 2)
        where = (peaks[chosen, None] + offsets).ravel()
        for lead, wave in zip(padded, (bumps @ shape[:, 2:]).T.astype(np.float32), strict=True):
            np.add.at(lead, where, (sizes[chosen, None] * wave).ravel())
    signal = padded[:, margin:-margin]

    def sine(hertz: float, start: int = 0, stop: int = samples) -> np.ndarray:
        turns = np.arange(start, stop) * (hertz / fs) + random.random()
        return np.sin((2 * np.pi * (turns - np.floor(turns))).astype(np.float32))

    edges = np.minimum(np.append(np.round(beats.rhythm_start_s * fs).astype(int), samples), samples)
    for rhythm, start, stop in zip(beats.rhythms, edges[:-1], edges[1:], strict=True):
        if rhythm == "(AFIB":
            signal[:, start:stop] += 0.025 * sum(sine(hertz, start, stop) for hertz in random.uniform(4, 9, 3))
        elif rhythm == "(AFL":
            signal[:, start:stop] += 0.1 * sine(5, start, stop) + 0.04 * sine(10, start, stop)
    signal += random.uniform(0.03, 0.2) * sine(random.uniform(0.15, 0.35))
    signal += random.uniform(0, 0.02) * sine(50)
    signal += patient.noise_mv * random.standard_normal(signal.shape, np.float32)
    return signal.T
