"""The direct decoders against the wfdb package."""

from contextlib import suppress

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals.opening import open_signal
from ecgdl.files.wfdb_annotations import marks_bytes, read_marks


def write(folder, fmt="16", leads=2, units=None, name="r"):
    digital = np.random.default_rng(0).integers(-100, 100, (1001, leads))
    if fmt in ("16", "212"):
        digital[5, 0] = {"16": -32768, "212": -2048}[fmt]
    wfdb.wrsamp(
        name,
        250,
        units or ["mV"] * leads,
        [f"L{i}" for i in range(leads)],
        d_signal=digital,
        fmt=[fmt] * leads,
        adc_gain=[150.0] * leads,
        baseline=[7] * leads,
        write_dir=str(folder),
    )
    return folder / name


@pytest.mark.parametrize("fmt", ["16", "212", "80", "24"])
@pytest.mark.parametrize("leads", [1, 2, 3])
def test_any_stretch_equals_wfdbs(tmp_path, fmt, leads):
    record = write(tmp_path, fmt, leads)
    expected, file = wfdb.rdrecord(str(record)).p_signal, open_signal(record)
    assert (file.fs, file.n_samples) == (250, 1001)
    for start, stop in [(0, 1001), (1, 2), (3, 500), (998, 2000)]:
        np.testing.assert_allclose(file.read(start, stop), expected[start:stop], rtol=1e-6)


def test_microvolts_are_converted_and_other_quantities_are_no_leads(tmp_path):
    record = write(tmp_path, units=["mmHg", "uV"])
    file = open_signal(record)
    assert file.leads == ("L1",)
    np.testing.assert_allclose(file.read()[:, 0], wfdb.rdrecord(str(record)).p_signal[:, 1] / 1000, rtol=1e-6)


def test_a_multi_segment_record_is_one_signal(tmp_path):
    part = open_signal(write(tmp_path, name="a")).read()
    write(tmp_path, name="b")
    (tmp_path / "m.hea").write_text("m/2 2 250 2002\na 1001\nb 1001\n")
    np.testing.assert_allclose(open_signal(tmp_path / "m").read(), np.vstack([part, part]), rtol=1e-6)


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        ("r 1 250 999999999999\nr.dat 16", "too large"),
        ("r 1 250 1000000000\nr.dat 16", "signal cut short"),
        ("r 2 250 1001\nr.dat 16", "malformed header"),
        ("r 1 0 1001\nr.dat 16", "malformed header"),
        ("r 1 250 1001\n../r.dat 16", "malformed header"),
        ("r 1 250 1001\nr.dat 16 high", "malformed header"),
        ("r 1 250 1001\nother.dat 16", "missing file"),
        ("r 0 250 1001", "no signal"),
        ("<html>Not found</html>", "malformed header"),
    ],
)
def test_a_bad_header_is_damage(tmp_path, header, reason):
    record = write(tmp_path)
    (tmp_path / "r.hea").write_text(header)
    with pytest.raises(DamagedRecord) as caught:
        open_signal(record)
    assert caught.value.reason == reason


marks = st.tuples(st.integers(1, 200_000), st.sampled_from('NV+~"/f'), st.sampled_from(["", "(N", "(AFIB", "TS"]))


@given(st.lists(marks, min_size=1, max_size=20))
def test_annotations_equal_what_wfdb_wrote(tmp_path_factory, written):
    folder = tmp_path_factory.getbasetemp()
    steps, symbols, notes = map(list, zip(*written, strict=True))
    wfdb.wrann("marks", "atr", np.cumsum(steps), symbols, aux_note=notes, write_dir=str(folder))
    read = read_marks(folder / "marks.atr")
    assert read.samples.tolist() == np.cumsum(steps).tolist()
    assert read.symbols.tolist() == symbols
    assert read.notes == {i: note for i, note in enumerate(notes) if note}


def test_annotations_cut_short_are_damage(tmp_path):
    wfdb.wrann("r", "atr", np.arange(1, 50) * 300, ["N"] * 49, write_dir=str(tmp_path))
    (tmp_path / "r.atr").write_bytes((tmp_path / "r.atr").read_bytes()[:40])
    with pytest.raises(DamagedRecord, match="cut short"):
        read_marks(tmp_path / "r.atr")


@given(st.binary(max_size=60), st.text("r 0126.x+/(\n#-", max_size=25))
def test_no_content_gives_another_kind_of_error(tmp_path_factory, content, header):
    folder = tmp_path_factory.getbasetemp()
    (folder / "f.dat").write_bytes(content)
    (folder / "f.hea").write_text(f"f 1 250\nf.dat 16{header}")
    with suppress(InputError):
        marks = read_marks(folder / "f.dat")
        assert len(marks.samples) == len(marks.symbols)
    with suppress(InputError):
        file = open_signal(folder / "f")
        assert file.read().shape == (file.n_samples, 1)


@pytest.mark.parametrize(
    "record",
    [
        "mitdb/114",
        "svdb/801",
        "ptbxl/records500/00000/00001_hr",
        "cinc2017/training2017/A00001",
        "cpsc2018_wfdb/A0001",
    ],
)
def test_real_signals_equal_wfdbs(real_data, record):
    expected, file = wfdb.rdrecord(str(real_data / record)), open_signal(real_data / record)
    assert list(file.leads) == expected.sig_name
    np.testing.assert_allclose(file.read(), expected.p_signal, rtol=1e-6)


@pytest.mark.parametrize("record", ["mitdb/207", "mitdb/231", "svdb/800", "incartdb/I04", "incartdb/I17"])
def test_real_annotations_equal_wfdbs(real_data, record):
    expected, marks = wfdb.rdann(str(real_data / record), "atr"), read_marks(real_data / f"{record}.atr")
    assert (marks.samples.tolist(), marks.symbols.tolist()) == (expected.sample.tolist(), expected.symbol)
    assert marks.notes == {i: note.rstrip("\x00") for i, note in enumerate(expected.aux_note) if note}


@pytest.mark.parametrize("fs", [360.0, 62.5])
def test_written_annotations_are_wfdbs_byte_for_byte(tmp_path, fs):
    marks = [(0, "~", -1, "flat"), (1023, "N", 0, ""), (2047, "+", 0, "(AFIB"), (2047, "V", 0, ""), (10**8, "Q", 3, "")]
    samples, symbols, subtypes, notes = map(list, zip(*marks, strict=True))
    wfdb.wrann("r", "atr", np.array(samples), symbols, np.array(subtypes), aux_note=notes, fs=fs, write_dir=tmp_path)
    assert marks_bytes(marks, fs) == (tmp_path / "r.atr").read_bytes()
