"""Text files written to imitate what devices export. Each holds one known ECG, which must come back."""

import json
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pytest

from ecgdl.errors import InputError
from ecgdl.files.signals.opening import open_ecg
from tests.doc_blocks import ROOT, blocks, run_command
from tests.files.known_ecg import ecg_mv
from tests.files.other_signals import breathing, eeg, ppg

SECONDS = 12
NOON = datetime(2024, 3, 9, 12)
NOON_S = 1_709_985_600


class Export(NamedTuple):
    text: str
    fs: float
    lead: str
    encoding: str = "utf-8"
    options: dict | None = None


def table(header, *columns, sep=",", end=""):
    return header + "".join(sep.join(map(str, row)) + end + "\n" for row in zip(*columns, strict=True))


def written(values, form):
    return [format(value, form) for value in values]


def commas(cells):
    return [cell.replace(".", ",") for cell in cells]


def times(fs):
    return np.arange(len(ecg_mv(fs, SECONDS))) / fs


def mv(fs, form=".4f"):
    return written(ecg_mv(fs, SECONDS), form)


def uv(fs, form=".0f"):
    return written(1000 * ecg_mv(fs, SECONDS), form)


def stamps(seconds, form, digits=3):
    return [(NOON + timedelta(seconds=second)).strftime(form)[: digits - 6 or None] for second in seconds]


def other(make, fs, scale=1.0):
    return written(scale * make(times(fs), np.random.default_rng(0)), ".3f")


def watch(rate_line, lead_line, unit_line, fs=512.0, decimal=",", first='Nom,"A B"'):
    cells = uv(fs, ".3f") if decimal == "." else commas(uv(fs, ".3f"))
    header = f'{first}\nDate,2024-03-09 12:00:00 +0100\nVersion,1.90\nDevice,"Watch6,2"\n{rate_line}\n\n\n'
    return Export(table(f"{header}{lead_line}\n{unit_line}\n\n", cells), fs, "I")


def shimmer(sep, first_line):
    fs, names = 512, ["Timestamp_Unix", "ECG_EMG_Status1", "ECG_EMG_Status2", "ECG_LL-RA_24BIT", "Accel_LN_X"]
    rows = [[f"Shimmer_B6C1_{name}_CAL" for name in names], ["ms", "no_units", "no_units", "mV", "m/(s^2)"]]
    header = first_line + "\n" + "".join(sep.join(row) + sep + "\n" for row in rows)
    clock = [f"{1000 * (NOON_S + time):.15E}".replace("E+", "E") for time in times(fs)]
    status = ["128.0"] * len(clock)
    text = table(header, clock, status, status, mv(fs), other(breathing, fs), sep=sep, end=sep)
    return Export(text, fs, "Shimmer_B6C1_ECG_LL-RA_24BIT_CAL")


def shimmer_with_four_header_rows():
    fs = 256
    header = "Shimmer\tShimmer\tShimmer\nTimestamp\tECG LL-RA\tGSR\nCAL\tCAL\tCAL\nmSecs\tmVolts\tkOhms\n"
    clock = written(81_234.5 + 1000 * times(fs), ".5f")
    return Export(table(header, clock, mv(fs), other(breathing, fs), sep="\t"), fs, "ECG LL-RA")


def polar_sensor_logger():
    clock = [599_616_000_000_000_000 + round(1e9 * time) for time in times(130)]
    arrival = stamps((np.arange(len(clock)) // 73 + 1) * 73 / 130, "%Y-%m-%dT%H:%M:%S.%f")
    header = "Phone timestamp;sensor timestamp [ns];ecg [uV]\n"
    return Export(table(header, arrival, clock, uv(130), sep=";"), 130, "ecg")


def polar_with_short_rows():
    """The heart rate is written only when it is new."""
    clock = [10**9 * NOON_S + round(1e9 * time) for time in times(130)]
    cells = [cell + (",72,833" if row % 110 == 50 else "") for row, cell in enumerate(mv(130, ".3f"))]
    return Export(table("time,ecg,hr,rr,marker\n", clock, cells), 130, "ecg")


def samsung():
    header = (
        "Name,A B\nDate of birth,1990-01-01\nCreated time,2024-03-09 12:00:00\nAverage heart rate,72\n"
        "Classification,Sinus rhythm\nSymptoms,\nSoftware version,1.1\nDevice,Watch\nSample rate,500.000 Hz\n"
        "Lead,Lead I\nUnit,mV\n\n"
    )
    return Export(table(header, mv(500)), 500, "I")


def kardia():
    header = "# Recording: 30 s\n# Mains filter: 50 Hz\n# Sampling frequency: 300 Hz\nLead I (mV),Lead II (mV)\n"
    return Export(table(header, mv(300), written(ecg_mv(300, SECONDS) / 2, ".4f")), 300, "Lead I")


def openbci():
    fs, count = 250, len(times(250))
    header = (
        "%OpenBCI Raw EXG Data\n%Number of channels = 3\n%Sample Rate = 250 Hz\n%Board = OpenBCI_GUI$BoardCytonSerial\n"
        "Sample Index, EXG Channel 0, EXG Channel 1, EXG Channel 2, Accel Channel 0, Other, Timestamp, "
        "Timestamp (Formatted)\n"
    )
    arrival = (np.arange(count) // 120 + 1) * 120 / fs + 1e-4 * (np.arange(count) % 120)
    columns = [
        written(np.arange(count) % 256, ".1f"),
        other(eeg, fs, 20),
        uv(fs, ".2f"),
        ["-187500.02"] * count,
        other(breathing, fs),
        ["192.0"] * count,
        [f"{NOON_S + time:.15E}".replace("E+0", "E") for time in arrival],
        stamps(arrival, "%Y-%m-%d %H:%M:%S.%f"),
    ]
    return Export(table(header, *columns, sep=", "), fs, "EXG Channel 1", options={"units": "uV"})


def movesense():
    """A packet of 16 samples has one time, in the milliseconds since the sensor started."""
    clock = 73_211 + np.arange(len(times(125))) // 16 * 128
    return Export(table("timestamp,sample\n", clock, uv(125)), 125, "sample", options={"units": "uV"})


def opensignals_with_16_bits():
    fs = 400
    device = {
        "sensor": ["RESPIRATION", "ECG"],
        "column": ["nSeq", "DI", "CH1", "CH2"],
        "sampling rate": fs,
        "resolution": [16, 16],
    }
    header = f"# OpenSignals Text File Format. Version 1\n# {json.dumps({'00:07': device})}\n# EndOfHeader\n"
    counts = np.round(ecg_mv(fs, SECONDS) / 3 * 2**16 + 2**15).astype(int)
    columns = [range(len(counts)), [0] * len(counts), other(breathing, fs, 900), counts]
    return Export(table(header, *columns, sep="\t", end="\t"), fs, "CH2")


def biopac():
    header = "rest.acq\n2 msec/sample\n2 channels\nPPG100C\nVolts\nECG100C\nmV\nsec\tCH1\tCH2\t\n\t6000\t6000\t\n"
    return Export(table(header, written(times(500), "g"), other(ppg, 500), mv(500), sep="\t", end="\t"), 500, "CH2")


def labchart():
    header = (
        "Interval=\t0.0025 s\nExcelDateTime=\t4.5360500000000000e+004\t09/03/2024 12:00:00\nTimeFormat=\tStartOfBlock\n"
        "ChannelTitle=\tPulse\tECG\nRange=\t10.000 V\t2.000 mV\n"
    )
    return Export(table(header, written(times(400), "g"), other(ppg, 400), mv(400), sep="\t"), 400, "2")


def zephyr():
    counts = np.round(ecg_mv(250, SECONDS) * 500 + 2048).astype(int)
    text = table("Time,EcgWaveform\n", stamps(times(250), "%d/%m/%Y %H:%M:%S.%f"), counts)
    return Export(text, 250, "EcgWaveform", options={"gain": 500})


def physionet():
    clock = [f"'0:{time:06.3f}'" for time in times(360)]
    return Export(table("'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n", clock, mv(360, ".3f")), 360, "MLII")


def arduino():
    counts = np.round(ecg_mv(200, SECONDS) * 340 + 512).astype(int)
    return Export(table("", 1520 + 5 * np.arange(len(counts)), counts), 200, "1", options={"gain": 340})


def spreadsheet():
    columns = commas(written(1000 * times(250), ".1f")), commas(other(ppg, 250)), commas(mv(250))
    return Export(table("Messung 3;;\nZeit [ms];Kanal 1;Kanal 2\n", *columns, sep=";"), 250, "Kanal 2", "cp1252")


def first_time_is_empty():
    return Export(table("time,II\n", ["", *written(times(360)[1:], ".6f")], mv(360)), 360, "II")


JAPANESE = ("サンプルレート,512ヘルツ", "リード,リードI", "単位,µV", 512, ".", "名前,")
EXPORTS = {
    "watch, French": lambda: watch(
        'Fréquence d\u2019échantillonnage,"512,469\xa0hertz"', "Dérivation,Dérivation\xa0I", "Unité,µV", 512.469
    ),
    "watch, Spanish": lambda: watch(
        'Frecuencia de muestreo,"510,8 hercios"', "Derivación,Derivación I", "Unidad,µV", 510.8
    ),
    "watch, Japanese": lambda: watch(*JAPANESE),
    "watch, Chinese": lambda: watch("采样速率,512赫兹", "导联,导联I", "单位,µV", decimal="."),
    "watch, Russian": lambda: watch("Частота замеров,512 герц", "Отведение,Отведение I", "Единица,мкВ"),
    "watch, words that ecgdl lacks": lambda: watch("Mintavétel,512 hertz", "Elvezetés,I. elvezetés", "Egység,µV"),
    "Shimmer, tabs": lambda: shimmer("\t", '"sep=\t"'),
    "Shimmer, commas": lambda: shimmer(",", "sep=,"),
    "Shimmer, four header rows": shimmer_with_four_header_rows,
    **{
        make.__name__.replace("_", " "): make
        for make in (
            *(polar_sensor_logger, polar_with_short_rows, samsung, kardia, openbci, movesense, biopac, labchart),
            *(opensignals_with_16_bits, zephyr, physionet, arduino, spreadsheet, first_time_is_empty),
        )
    },
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_ecg(tmp_path, name):
    export = EXPORTS[name]()
    (tmp_path / "export.csv").write_text(export.text, export.encoding)
    leads = open_ecg(tmp_path / "export.csv", **export.options or {})
    assert (leads.leads[0], leads.fs, list(leads.file.gaps_s)) == (export.lead, export.fs, [])
    read, expected = leads.read()[:, 0], ecg_mv(export.fs, SECONDS)
    if "gain" in (export.options or {}):
        read, expected = read - np.median(read), expected - np.median(expected)
    np.testing.assert_allclose(read, expected, atol=0.004)


@pytest.mark.parametrize(
    ("make", "cause"),
    [(openbci, "Set units to uV"), (movesense, "Set units to uV"), (zephyr, "converter counts"), (arduino, "--gain")],
)
def test_an_export_that_states_no_units_says_what_to_give(tmp_path, make, cause):
    (tmp_path / "export.csv").write_text(make().text, "utf-8")
    with pytest.raises(InputError, match=cause):
        open_ecg(tmp_path / "export.csv")


def test_a_table_with_a_whole_recording_in_each_cell_is_refused(tmp_path):
    """Withings exports so."""
    row = f'2024-03-09 12:00:00,"ECG",300,{SECONDS},"Left wrist","{",".join(uv(300))}"\n'
    (tmp_path / "signal.csv").write_text("date,type,frequency,duration,wearposition,signal\n" + 2 * row)
    with pytest.raises(InputError, match="line 2 has a list of 3,600 numbers in one cell"):
        open_ecg(tmp_path / "signal.csv")


def test_an_older_code_page_is_refused_with_the_fix(tmp_path):
    (tmp_path / "export.csv").write_text(watch(*JAPANESE).text.replace("µ", "u"), "shift_jis")
    with pytest.raises(InputError, match="Save it as UTF-8"):
        open_ecg(tmp_path / "export.csv")


def test_the_command_of_the_files_page(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    (line,) = blocks("docs/files.md", "sh")
    run_command(line.strip())
    assert "125 Hz, from the column 'time'" in capsys.readouterr().out
