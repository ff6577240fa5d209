"""One known ECG, written as text in a layout that a seed chooses."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from tests.files.known_ecg import ecg_mv
from tests.files.other_signals import OTHER_SIGNALS

SECONDS = 12
# The words for: the rate, hertz, the unit, time, an ECG, a channel, and a title.
LANGUAGES = [
    ("Sample Rate", "hertz", "Unit", "Time", "ECG", "Channel", "Recording of 9 March"),
    ("sampling frequency", "Hz", "units", "timestamp", "ecg", "CH", "export v2.1"),
    ("Abtastrate", "Hertz", "Einheit", "Zeit", "EKG", "Kanal", "Gerät 4711"),
    ("Fréquence d'échantillonnage", "Hz", "Unité", "Temps", "ECG", "Voie", "Enregistrement n° 3"),
    ("Frecuencia de muestreo", "hercios", "Unidad", "Tiempo", "ECG", "Canal", "Registro"),
    ("Частота дискретизации", "Гц", "Единица", "Время", "ЭКГ", "Канал", "Запись 12"),
    ("サンプルレート", "ヘルツ", "単位", "時間", "心電図", "チャンネル", "記録"),
    ("Kasi ya sampuli", "Hz", "Kipimo", "Muda", "Moyo", "Njia", "Rekodi"),  # ecgdl knows none of these words
]
RATES = (100, 125, 128, 130, 200, 250, 256, 300, 360, 500, 511.422, 512, 750, 800, 1000, 2048)
PER_MV = {"mV": 1, "uV": 1000, "µV": 1000, "V": 0.001}
PER_S = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
CLOCKS = ("none", "elapsed", "elapsed", "since 1970", "time of day", "jittery", "once a packet")
EXTRAS = ("counter", "status word", "breathing", "EEG", "PPG", "square wave")
_PACKET = 16


@dataclass
class Written:
    """A file's bytes, and what a reader must find in them.

    Attributes:
        expected_mv: With NaN where rows are left out.
        slack_s: How well the clock shows the length of a gap, and the whole duration.
        is_complete: Whether the file states its rate and units plainly, so that it may not be refused.
    """

    content: bytes
    fs: float
    expected_mv: np.ndarray
    slack_s: float
    is_complete: bool


def random_export(seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    rate_word, hertz, unit_word, time_word, ecg_word, channel_word, title = pick(LANGUAGES)
    fs, unit, clock = pick(RATES), pick(list(PER_MV)), pick(CLOCKS)
    sep, mark = pick(
        [(",", "."), (",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), (", ", ".")]
    )
    unit_place = pick(["name", "name", "row", "line", "nowhere"])
    states_rate = rng.random() < (0.85 if clock == "none" else 0.3)

    expected_mv = ecg_mv(fs, SECONDS).copy()
    times = np.arange(len(expected_mv)) / fs
    ecg_name = pick([ecg_word, f"{channel_word}7"])
    # Each column is a name, a unit and cells.
    columns = [(ecg_name, unit, _cells(expected_mv * PER_MV[unit], round(4 - np.log10(PER_MV[unit]))))]
    for number, extra in enumerate(rng.choice(EXTRAS, rng.integers(4), replace=False), 1):
        digits = 0 if extra in ("counter", "status word") else 3
        values = np.arange(len(times)) % pick([16, 256]) if extra == "counter" else OTHER_SIGNALS[extra](times, rng)
        columns.append((pick([extra, f"{channel_word}{number}"]), "", _cells(values, digits)))
    columns = [columns[position] for position in rng.permutation(len(columns))]
    clock_unit = ""
    if clock != "none":
        clock_unit, cells = _clock(clock, times, rng)
        clock_unit = pick([clock_unit, clock_unit, ""])
        columns.insert(pick([0, 0, len(columns)]), (time_word, clock_unit, cells))

    kept = np.ones(len(times), bool)
    if clock != "none" and rng.random() < 0.5:
        for start_s in pick([[5], [3, 8]]):
            first = round(start_s * fs / _PACKET) * _PACKET
            kept[first : first + _PACKET * rng.integers(1, int(fs / _PACKET))] = False
    expected_mv[~kept] = np.nan

    lines = [title] * pick([0, 1]) + [f"Filter{sep}50 {hertz}"] * pick([0, 0, 1])
    joiner = pick([sep, ": ", " = "])
    if states_rate:
        lines.append(f"{rate_word}{joiner}{str(fs).replace('.', mark)} {hertz}")
    if unit_place == "line":
        lines.append(f"{unit_word}{joiner}{unit}")
    lines = [pick(["", "# "]) + line for line in lines] + [""] * pick([0, 1])
    form = pick(["{} ({})", "{} [{}]", "{}_{}"])
    in_name = [own and unit_place != "row" and (name != ecg_name or unit_place == "name") for name, own, _ in columns]
    lines.append(sep.join(form.format(*c[:2]) if has else c[0] for c, has in zip(columns, in_name, strict=True)))
    if unit_place == "row":
        lines.append(sep.join(own or "-" for _, own, _ in columns))
    rows = zip(*(np.array(cells)[kept] for _, _, cells in columns), strict=True)
    lines += [sep.join(row).replace(".", mark) for row in rows]

    content = (pick(["\n", "\r\n"]).join(lines) + "\n").encode(pick(["utf-8", "utf-8-sig", "utf-16"]))
    has_rate = states_rate or clock in ("since 1970", "time of day") or (clock_unit and clock != "none")
    is_complete = bool(has_rate and unit_place != "nowhere" and time_word != "Muda")
    return Written(content, fs, expected_mv, 0.01 if clock == "jittery" else 0.002, is_complete)


def _cells(values, digits):
    return [f"{value:.{digits}f}" for value in values.tolist()]


def _clock(kind, times, rng):
    """The unit and the cells of a clock. It shows a millisecond at least."""
    if kind == "time of day":
        start = datetime(2024, 3, 9, *[(9, 30, 0), (23, 59, 55)][rng.integers(2)])
        form = ["%H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%f", "%d/%m/%Y %H:%M:%S.%f"][rng.integers(3)]
        return "", [(start + timedelta(seconds=time)).strftime(form)[:-3] for time in times.tolist()]
    unit = str(rng.choice(list(PER_S)))
    if kind == "jittery":
        times = times + rng.uniform(0, rng.choice([0.3 * times[1], 0.004]), len(times))
    if kind == "once a packet":
        times = times[np.arange(len(times)) // _PACKET * _PACKET]
    start = 1_709_985_600 if kind == "since 1970" else rng.choice([0, 731.5])
    digits = int(rng.choice([3, 6]) - np.log10(PER_S[unit]))
    return unit, _cells((start + times) * PER_S[unit], max(digits, 0))
