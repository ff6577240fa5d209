import re
import tracemalloc
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals.opening import open_ecg, open_signal
from ecgdl.files.signals.text import reader

MV = np.round(np.random.default_rng(0).normal(0, 0.4, (720, 2)), 3)
FRAME = pd.DataFrame(MV, columns=["I", "II"])
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
TIMES = np.arange(720) / 360


def opened(tmp_path, text, encoding="utf-8", **settings):
    (tmp_path / "s.csv").write_bytes(text.encode(encoding))
    return open_signal(tmp_path / "s.csv", **settings)


def with_column(name, values, frame=FRAME):
    return pd.concat([pd.Series(values, name=name), frame], axis=1).to_csv(index=False)


NAMED = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "padded": CLEAN.replace(",", " , "),
    "title": "Holter export, ward 3\n\n" + CLEAN,
    "numbers in the title": "Age,45\nWeight,70\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,\n\n", 30) + ",\n" * 20,
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "pandas index": FRAME.to_csv(),
    "sample numbers": with_column("'sample #'", range(720)),
    "clock": with_column("Elapsed time", [f"0:{time:06.3f}" for time in TIMES]),
    "text column": FRAME.assign(note="ok").to_csv(index=False),
    "labels first": with_column("Label", np.arange(720) // 400),
    "patient number": FRAME.assign(patient_id=3).to_csv(index=False),
    "units in names": (FRAME * 1000).set_axis(["I (µV)", "II_uV"], axis=1).to_csv(index=False),
    "row of units": (FRAME * 1000).to_csv(index=False).replace("II", "II\nuV,uV"),
    "row of dashes": CLEAN.replace("II", "II\n-,-"),
    "savetxt": "# " + CLEAN,
}
UNNAMED = {
    "no header": FRAME.to_csv(index=False, header=False),
    "title only": "Holter export\n" + FRAME.to_csv(index=False, header=False),
    "numbered header": pd.DataFrame(MV).to_csv(index=False),
    "numbered header and index": pd.DataFrame(MV).to_csv(),
    "unnamed times": FRAME.set_axis(TIMES).to_csv(header=False),
    "a row for each lead": FRAME.T.to_csv(index=False, header=False),
}


@pytest.mark.parametrize("form", [*NAMED, *UNNAMED])
def test_forms_of_a_csv_give_the_same_signal(tmp_path, form):
    file = opened(tmp_path, (NAMED | UNNAMED)[form], fs=360)
    assert file.leads == (("I", "II") if form in NAMED else ("1", "2"))
    np.testing.assert_allclose(file.read(), MV, atol=1e-6)


@pytest.mark.parametrize(
    ("header", "leads", "mv_per_unit"),
    [
        ("ECG II,ECG V", ("ECG II", "ECG V"), 1),
        ("ecg_i,ecg_v", ("ecg_i", "ecg_v"), 1),
        ("I_V,II_V", ("I", "II"), 1000),
        ("ECG II (V),ECG V (V)", ("ECG II", "ECG V"), 1000),
    ],
)
def test_a_chest_lead_is_told_from_volts(tmp_path, header, leads, mv_per_unit):
    file = opened(tmp_path, CLEAN.replace("I,II", header), fs=360)
    assert file.leads == leads
    np.testing.assert_allclose(file.read(), MV * mv_per_unit, rtol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_of_a_csv(tmp_path, encoding):
    np.testing.assert_allclose(opened(tmp_path, NAMED["units in names"], encoding, fs=360).read(), MV, atol=1e-6)


def test_a_title_line_of_one_quote_is_text(tmp_path):
    np.testing.assert_allclose(opened(tmp_path, '"\n' + CLEAN, fs=360).read(), MV, atol=1e-6)


@pytest.mark.parametrize("header", ["", "ECG\n", "Lead II (mV)\n"])
def test_one_column_with_decimal_commas(tmp_path, header):
    text = header + "\n".join(str(value).replace(".", ",") for value in MV[:, 0])
    np.testing.assert_allclose(opened(tmp_path, text, fs=360).read(), MV[:, :1], atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        with_column("time", TIMES),
        with_column("Time (s)", TIMES.round(3)),
        with_column("time_ms", (TIMES * 1000).round()),
        "Sample rate,360 hertz\nUnit,mV\n" + CLEAN,
    ],
)
def test_the_rate_comes_from_the_file(tmp_path, text):
    file = opened(tmp_path, text)
    assert (file.fs, file.leads) == (360, ("I", "II"))


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (CLEAN, {}, "states no sampling rate.*--fs"),
        (with_column("time", range(0, 2880, 4)), {}, "states no sampling rate"),
        (with_column("time", TIMES), {"fs": 250}, "is at 360 Hz, but fs is 250"),
        (with_column("time", TIMES - (TIMES > 1)), {}, "goes back at row 362"),
        ((FRAME * 1000).to_csv(index=False), {"fs": 360}, "Set units to uV"),
        ((FRAME / 1000).to_csv(index=False), {"fs": 360}, "Set units to V"),
        (NAMED["units in names"], {"fs": 360, "units": "mV"}, "states other units"),
        (CLEAN, {"fs": 360, "units": "furlongs"}, "Unknown units"),
        ("995,1011\n996,1012\n991,1013\n", {"fs": 360}, "decimal comma, or two columns"),
        (CLEAN + "0.1,lead off\n", {"fs": 360}, "line 722: 'lead off' is not a number"),
        (CLEAN + "0.1", {"fs": 360}, "line 722: it has 1 cells"),
        (re.sub(r"(\n.*\n.*\n)", r"\1oops,0.2\n", CLEAN, count=1), {"fs": 360}, "line 4: 'oops'"),
        (CLEAN.replace("II\n", "II\n#DIV/0!,0.2\n"), {"fs": 360}, "line 2: '#DIV/0!'"),
        ("ecg\n#REF!\n" + "0.1\n0.5\n" * 9, {"fs": 360}, "line 2: '#REF!'"),
        ("t,note,ecg\n#REF!,ok,0.1\n" + "0.1,ok,0.5\n" * 9, {"fs": 360}, "line 2: '#REF!'"),
        ("Sample rate,1e999\n" + with_column("time", TIMES), {}, "states a rate of inf Hz"),
        ("", {"fs": 360}, "is empty"),
        ("I,II\n", {"fs": 360}, "no rows of numbers"),
    ],
)
def test_what_is_unknown_or_ambiguous_is_refused(tmp_path, text, settings, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, text, **settings)


@pytest.mark.parametrize("columns", [["I"], ["I", "II"]])
def test_missing_samples_keep_their_place(tmp_path, columns):
    frame = FRAME[columns].copy()
    frame.iloc[400, 0] = frame.iloc[:300] = frame.iloc[500:550] = np.nan
    np.testing.assert_allclose(opened(tmp_path, frame.to_csv(index=False), fs=360).read(), frame, atol=1e-6)


def test_a_long_csv_is_read_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_CHARS", 1 << 14)
    monkeypatch.setattr(reader, "_IN_MEMORY_BYTES", 1 << 14)
    (tmp_path / "s.csv").write_text(UNNAMED["no header"] * 500)
    opened_before = open_signal(tmp_path / "s.csv", 360)
    tracemalloc.start()
    file = open_signal(tmp_path / "s.csv", 360)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < opened_before.read().nbytes
    np.testing.assert_allclose(file.read(720 * 499), MV, atol=1e-6)


@given(st.text('01.,;-e\t\n "x#:', max_size=60))
def test_no_text_gives_another_kind_of_error(tmp_path_factory, text):
    with suppress(InputError):
        file = opened(tmp_path_factory.getbasetemp(), text, fs=100, units="mV")
        assert file.read().shape == (file.n_samples, len(file.leads))


def write_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["ecg"], file["fs"] = MV.T, [[360.0]]
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize(
    ("name", "write", "settings"),
    [
        ("s.npy", lambda path: np.save(path, MV), {"fs": 360}),
        ("s.npy", lambda path: np.save(path, (MV.T * 1000).round().astype("i2")), {"fs": 360, "units": "uV"}),
        ("s.mat", lambda path: scipy.io.savemat(path, {"anything": MV, "Fs": 360, "time": TIMES}), {}),
        (
            "s.mat",
            lambda path: scipy.io.savemat(path, {"ECG": {"data": MV.T * 1e3, "fs": 360, "units": "uV"}}),
            {},
        ),
        ("s.mat", write_mat73, {}),
    ],
)
def test_arrays(tmp_path, name, write, settings):
    write(tmp_path / name)
    file = open_signal(tmp_path / "s", **settings)
    assert (file.fs, file.n_samples) == (360, 720)
    np.testing.assert_allclose(file.read(100, 900), MV[100:], atol=1e-6)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:2000])
    with pytest.raises(DamagedRecord):
        open_signal(tmp_path / name, **settings)


def test_a_pickled_array_is_never_loaded(tmp_path):
    np.save(tmp_path / "s.npy", np.array([{"a": 1}] * 30, object))
    with pytest.raises(DamagedRecord, match="Python objects"):
        open_signal(tmp_path / "s.npy", 360)


def test_a_mat_file_with_two_candidates_is_refused(tmp_path):
    scipy.io.savemat(tmp_path / "s.mat", {"raw": MV, "filtered": MV})
    with pytest.raises(InputError, match="several arrays: raw, filtered"):
        open_signal(tmp_path / "s.mat", 360)


def test_edf_gives_its_ecg_channels_in_mv(tmp_path, capfd):
    highlevel = pytest.importorskip("pyedflib.highlevel")
    path = tmp_path / "s.edf"
    headers = highlevel.make_signal_headers(
        ["EEG Cz", "ECG I", "ECG II"],
        dimension="uV",
        sample_frequency=360,
        physical_min=-3000,
        physical_max=3000,
    )
    highlevel.write_edf(str(path), [np.zeros(720), *np.ascontiguousarray(MV.T * 1000)], headers)
    file = open_ecg(path)
    assert (file.fs, file.leads) == (360, ("ECG I", "ECG II"))
    np.testing.assert_allclose(file.read(7, 400), MV[7:400], atol=2e-4)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(DamagedRecord, match="cut short"):
        open_signal(path)
    assert not capfd.readouterr().out


@pytest.mark.parametrize("rate", ["1,000", "1.000", "1 000"])
def test_a_stated_rate_with_a_thousands_mark_is_refused(tmp_path, rate):
    with pytest.raises(InputError, match="ambiguous"):
        opened(tmp_path, f"Sample rate: {rate} Hz\n" + CLEAN.replace(",", ";"))


def test_times_in_minutes(tmp_path):
    assert opened(tmp_path, with_column("Time (min)", TIMES / 60)).fs == 360


def test_a_lead_named_v_under_a_title_is_not_volts(tmp_path):
    signal = opened(tmp_path, "Ward 3\n" + CLEAN.replace("I,II", "II,V"), fs=360)
    assert tuple(signal.leads) == ("II", "V")
    np.testing.assert_allclose(signal.read(0, 720), MV, atol=1e-6)


def test_a_stated_rate_that_cannot_be_right_is_pointed_out(tmp_path):
    timed = with_column("time (ms)", range(0, 2880, 4))
    with pytest.warns(UserWarning, match="states 500 Hz, but its time column gives 250 Hz"):
        assert opened(tmp_path, "Sample rate,500\n" + timed).fs == 500
    with pytest.raises(InputError, match="is a time, not a rate"):
        opened(tmp_path, "Sampling rate: 4 ms\n" + CLEAN)


def test_a_large_file_with_a_row_for_each_lead_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgdl._support.limits.TABLE_BYTES", 5000)
    with pytest.raises(DamagedRecord, match="a row for each lead is 5,000"):
        opened(tmp_path, UNNAMED["a row for each lead"], fs=360)
