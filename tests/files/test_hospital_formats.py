"""DICOM, GE MUSE, Philips Sierra, HL7 aECG, SCP-ECG, ISHNE and Parquet."""

import json
import traceback
import warnings

import numpy as np
import pandas as pd
import pytest

from ecgdl import Experiment, load_model
from ecgdl.datasets import TableDataset
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.errors import InputError
from ecgdl.files.signals.hospital import patient_code
from ecgdl.files.signals.opening import locate, open_ecg, open_file
from ecgdl.files.units import TWELVE_LEADS
from tests.files import hospital_files as write
from tests.files.hospital_files import FAMILY, GIVEN, NUMBER, WRITERS
from tests.files.known_ecg import twelve_leads

LEADS = twelve_leads(250, 4)


def saved(path, content):
    path.write_bytes(content)
    return path


def assert_holds(read, leads):
    assert read.leads == tuple(leads)
    np.testing.assert_allclose(read.read(), np.column_stack(list(leads.values())), atol=0.00251)


def names_the_patient(text):
    return any(word.lower() in text.lower() for word in (FAMILY, GIVEN, NUMBER))


@pytest.mark.parametrize("fs", [250, 360])
@pytest.mark.parametrize("name", WRITERS)
def test_the_rhythm_strip_is_read_in_mv(tmp_path, name, fs):
    leads = twelve_leads(fs, 4)
    if name != "sierra.xml":
        leads = dict(reversed(leads.items()))
    read = open_ecg(saved(tmp_path / name, WRITERS[name](leads, fs)))
    assert_holds(read, leads)
    np.testing.assert_array_equal(read.read(100, 333), read.read()[100:333])
    assert (read.fs, read.notes, read.file.person["sex"]) == (fs, (), "F")


@pytest.mark.parametrize(("name", "as_name"), [("a.dcm", "1.2.840.77"), ("a.dcm", "IM0001"), ("a.scp", "a.ecg")])
def test_a_format_is_known_by_its_content(tmp_path, name, as_name):
    read = open_ecg(saved(tmp_path / as_name, WRITERS[name](LEADS, 250)))
    assert_holds(read, LEADS)
    assert read.file.name == as_name.removesuffix(".ecg")


def test_annotations_beside_a_record_are_not_taken_for_it(tmp_path):
    for name in ("a.edf", "a.xml", "b.hea", "b.ecg"):
        (tmp_path / name).touch()
    assert (locate(tmp_path / "a").name, locate(tmp_path / "b.ecg").name) == ("a.edf", "b.hea")


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gets_an_error_that_names_it_and_not_its_patient(tmp_path, name):
    whole, path, rng = WRITERS[name](twelve_leads(125, 3), 125), tmp_path / name, np.random.default_rng(0)
    cut = [whole[:length] for length in (0, 7, 300, 600, len(whole) // 2, len(whole) - 40)]
    spoilt = [whole[:at] + rng.bytes(2) + whole[at + 2 :] for at in rng.integers(0, 1200, 25)]
    for content in [*cut, *spoilt]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                said = " ".join(open_ecg(saved(path, content)).notes)
                assert content in spoilt
            except InputError as error:
                said = "".join(traceback.format_exception(error))
                assert str(path) in str(error)
        assert not names_the_patient(" ".join([said, *(str(each.message) for each in caught)]))


@pytest.mark.parametrize("writer", [write.muse, write.aecg, write.sierra])
@pytest.mark.parametrize("entity", ['"text"', 'SYSTEM "beside.txt"'])
def test_xml_that_declares_an_entity_is_refused(tmp_path, writer, entity):
    (tmp_path / "beside.txt").write_text("text")
    encoding = "utf-16" if writer is write.sierra else "latin-1"
    text = writer(LEADS, 250, **({"doctype": ""} if writer is write.muse else {})).decode(encoding)
    declaration, end, rest = text.rpartition("?>")
    text = f"{declaration}{end}<!DOCTYPE a [<!ENTITY e {entity}>]>{rest.replace(FAMILY, '&e;')}"
    with pytest.raises(InputError, match="declares entities"):
        open_file(saved(tmp_path / "a.xml", text.encode(encoding)))


@pytest.mark.parametrize("encoding", ["Shift_JIS", "GB2312", "EUC-KR"])
def test_xml_from_east_asia(tmp_path, encoding):
    text = write.aecg(LEADS, 250).decode().replace(FAMILY, "山田")
    content = f'<?xml version="1.0" encoding="{encoding}"?>{text}'.encode(encoding)
    assert_holds(open_ecg(saved(tmp_path / "a.xml", content)), LEADS)


@pytest.mark.parametrize("leads", [LEADS, {"II": LEADS["II"]}], ids=["twelve", "one"])
@pytest.mark.parametrize("name", ["muse.xml", "a.scp"])
def test_samples_that_fail_their_checksum_are_refused(tmp_path, name, leads):
    content = bytearray(WRITERS[name](leads, 250))
    at = content.rindex(b"<WaveFormData>") + 20 if name == "muse.xml" else -500
    content[at] = ord("B" if content[at] == ord("A") else "A")
    with pytest.raises(InputError, match="samples fail their checksum"):
        open_file(saved(tmp_path / name, content))


def test_parquet_that_fails_its_checksum_is_refused(tmp_path):
    table = pd.DataFrame({"II": LEADS["II"]})
    content = bytearray(table.to_parquet(compression=None, use_dictionary=False, write_page_checksum=True))
    content[2000] ^= 1
    with pytest.raises(InputError, match="not a whole Parquet file"):
        open_file(saved(tmp_path / "a.parquet", content))


def test_an_scp_file_whose_name_was_blanked_is_read(tmp_path):
    content = write.scp(LEADS, 250).replace(FAMILY.encode(), b"X" * len(FAMILY))
    read = open_ecg(saved(tmp_path / "a.scp", content))
    assert_holds(read, LEADS)
    assert "CRC mismatch" in read.notes[0]


def test_checksums_that_are_all_wrong_give_a_warning(tmp_path):
    content = write.muse(LEADS, 250).replace(b"<LeadDataCRC32>", b"<LeadDataCRC32>1")
    assert "CRC32 mismatch in lead I (rhythm)." in open_ecg(saved(tmp_path / "a.xml", content)).notes


def test_the_dtd_of_a_muse_file_is_not_opened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "restecg.dtd").write_text("<!this would not parse")
    assert_holds(open_ecg(saved(tmp_path / "a.xml", write.muse(LEADS, 250))), LEADS)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.xml", lambda: b"<svg/>", "none of the formats"),
        ("a.xml", lambda: b"<a>" * 1_000_001, "over 1,000,000 tags"),
        ("a.xml", lambda: write.muse(LEADS, 250).replace(b">Rhythm<", b">Other<"), "No rhythm waveform"),
        ("a.xml", lambda: write.sierra(LEADS, 250, data=write.xli_chunk(np.r_[0, 256:1023, [1022] * 9000])), "unpack"),
        ("a.xml", lambda: write.aecg(LEADS, 250).replace(b"REPRESENTATIVE", b"MEDIAN"), "median beat"),
        ("a.xml", lambda: write.muse(LEADS, 250).replace(b">Median<", b"><"), "median beat"),
        ("a.dcm", lambda: write.dicom(LEADS, 250, groups=[write.dicom_group(write.medians(LEADS), 250)]), "median"),
        ("a.dcm", lambda: write.dicom(LEADS, 250, groups=[]), "no waveform"),
        ("a.dcm", lambda: write.dicom(LEADS, 250, groups=[write.dicom_group(LEADS, 250, "MEDIAN")]), "only median"),
        ("a.dcm", lambda: write.dicom(LEADS, 250, syntax="1.2.840.10008.1.2.1.99"), "deflated"),
        ("a.scp", lambda: write.scp(LEADS, 250) + bytes(2_000_000), "limit for its format"),
        ("a.scp", lambda: write.scp(LEADS, 250, starts=[0] * 11 + [10**8]), "the gaps in"),
        ("a.parquet", lambda: b"PAR1", "not a whole Parquet file"),
        ("a.parquet", lambda: pd.DataFrame({"ecg": [[0.0, 1.0]]}).to_parquet(), "no column of numbers"),
        ("a.parquet", lambda: pd.DataFrame({"lead": ["I", "II"], "mv": 0.5}).to_parquet(), "of several leads"),
        ("a.parquet", lambda: pd.DataFrame({"II": []}).to_parquet(), "no samples"),
    ],
)
def test_what_is_no_recording_or_too_large_is_refused(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=cause):
        open_file(saved(tmp_path / name, content()))


def test_dicom_groups_of_one_time_are_one_recording(tmp_path):
    names = list(LEADS)
    groups = [write.dicom_group({name: LEADS[name] for name in part}, 250) for part in (names[:6], names[6:])]
    long_strip = write.dicom_group({"II": np.tile(LEADS["II"], 3)}, 250)
    read = open_ecg(saved(tmp_path / "a.dcm", write.dicom(LEADS, 250, groups=[long_strip, *groups])))
    assert_holds(read, LEADS)
    assert "another time or rate: II" in read.notes[0]


def test_dicom_median_beats_that_pass_for_original_do_not_outweigh_one_long_lead(tmp_path):
    strip = {"II": LEADS["II"]}
    groups = [write.dicom_group(write.medians(LEADS), 250), write.dicom_group(strip, 250)]
    assert_holds(open_ecg(saved(tmp_path / "a.dcm", write.dicom(LEADS, 250, groups=groups))), strip)


def test_the_real_dicom_file_that_pydicom_ships():
    import ecgdatakit
    import pydicom.data

    path = pydicom.data.get_testdata_file("waveform_ecg.dcm", download=False)
    read = open_ecg(path)
    assert (read.fs, read.n_samples, read.leads) == (1000, 10_000, TWELVE_LEADS)
    assert_holds(read, {lead.label: lead.samples for lead in ecgdatakit.FileParser.parse(path).leads})


def test_an_inverted_avr_is_turned_back(tmp_path):
    cabrera = {name: LEADS[name] for name in ("aVL", "I")} | {"-aVR": -LEADS["aVR"], "II": LEADS["II"]}
    read = open_ecg(saved(tmp_path / "a.scp", write.scp(cabrera, 250)))
    assert_holds(read, {name: LEADS[name] for name in ("aVL", "I", "aVR", "II")})


@pytest.mark.parametrize(
    ("name", "sign"), [("-aVR", -1), ("- aVR", -1), ("ECG -aVR", -1), ("ECG - aVR", 1), ("Lead-aVR", 1)]
)
def test_a_dash_between_words_is_no_minus_sign(tmp_path, name, sign):
    pd.DataFrame({"II": LEADS["II"], name: sign * LEADS["aVR"]}).to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_allclose(open_ecg(tmp_path / "a.csv", 250, lead="aVR").read()[:, 0], LEADS["aVR"], atol=1e-5)


def test_ishne_samples_start_where_the_header_says(tmp_path):
    whole, start = write.ishne(LEADS, 250), 522 + len(f"Seen by {FAMILY}")
    content = whole[:22] + (start + 2).to_bytes(4, "little") + whole[26:start] + bytes(2) + whole[start:]
    assert_holds(open_ecg(saved(tmp_path / "a.ecg", content)), LEADS)


def test_leads_that_were_recorded_in_turn_keep_their_times(tmp_path):
    content = write.scp({"I": LEADS["I"][:500], "V1": LEADS["V1"][500:]}, 250, starts=[0, 500])
    is_first_half = np.arange(1000) < 500
    expected = {"I": np.where(is_first_half, LEADS["I"], np.nan), "V1": np.where(is_first_half, np.nan, LEADS["V1"])}
    assert_holds(open_ecg(saved(tmp_path / "a.scp", content)), expected)


def test_a_lead_fault_in_an_ishne_file_is_missing_signal(tmp_path):
    leads = {"II": LEADS["II"], "V1": np.where(np.arange(1000) < 300, np.nan, LEADS["V1"])}
    assert_holds(open_ecg(saved(tmp_path / "a.ecg", write.ishne(leads, 250))), leads)


def test_the_pulse_at_the_end_of_a_philips_strip_is_left_out(tmp_path):
    pulse = np.repeat([0.0, 1, 0], [100, 50, 100])
    content = write.sierra({name: np.append(lead, pulse) for name, lead in LEADS.items()}, 250)
    assert_holds(open_ecg(saved(tmp_path / "a.xml", content)), LEADS)


@pytest.mark.parametrize("clock", ["seconds", "timestamps", "durations", "attrs"])
def test_parquet_is_read_as_a_text_table_is(tmp_path, clock):
    table = pd.DataFrame({"name": FAMILY, "patient_id": int(NUMBER), "II (uV)": 1000 * LEADS["II"], "V1": LEADS["V1"]})
    times, expected = pd.to_timedelta(4 * np.arange(1000), "ms"), {name: LEADS[name].copy() for name in ("II", "V1")}
    if clock == "attrs":
        table.attrs = {"sampling_rate": 250, "units": "mV", "patient": FAMILY}
        table.loc[600:649, ["II (uV)", "V1"]] = None
    else:
        clocks = {"seconds": times.total_seconds(), "timestamps": pd.Timestamp("2024-03-09", tz="UTC") + times}
        table.index = clocks.get(clock, times).rename("time" if clock == "seconds" else None)
        table = pd.concat([table.iloc[:600], table.iloc[650:]])
    expected["II"][600:650] = expected["V1"][600:650] = np.nan
    read = open_ecg(saved(tmp_path / "a.parquet", table.to_parquet()))
    assert_holds(read, expected)
    assert read.fs == 250 and not read.file.fs_is_guess and len(read.file.channels) == 2


def folder_of(tmp_path, numbers):
    rows = ["file,label"]
    for at, ((name, writer), number) in enumerate(zip([*WRITERS.items()] * 2, numbers, strict=False)):
        leads = twelve_leads(125, 4, start_s=4 * at)
        stored = {name: leads[name] for name in ("I", "II", *TWELVE_LEADS[6:])} if writer is write.muse else leads
        saved(tmp_path / f"{at:02}{name}", writer(stored, 125, number))
        rows.append(f"{at:02}{name},{'ab'[at // 2 % 2]}")
    (tmp_path / "index.csv").write_text("\n".join(rows))
    return tmp_path


def test_the_files_of_one_patient_are_one_patient_in_any_format(tmp_path):
    corpus = load_corpus(TableDataset(folder_of(tmp_path, [NUMBER] * 6 + ["8", "9", "", "", "anonymous"]), lead="all"))
    patients = [recording.patient for recording in corpus.recordings]
    assert len(set(patients[:6])) == 1 and len(set(patients[5:8])) == 3
    assert patients[8] == patients[10]  # by name, where there is no number
    assert all(recording.metadata == {"age": 59, "sex": "F"} for recording in corpus.recordings)
    assert corpus.leads == TWELVE_LEADS and not corpus.left_out

    (tmp_path / "index.csv").write_text("file,label,patient,age\n00a.dcm,a,p,60\n01muse.xml,b,q,\n")
    stated = load_corpus(TableDataset(tmp_path)).recordings
    assert [(each.patient, each.metadata["age"]) for each in stated] == [("p", 60), ("q", 59)]


def test_a_pseudonym_is_a_number_and_a_placeholder_is_none():
    pseudonyms = ["ANON0001", "ANON0002", "anonymous_17", "ANONKQXZ", "deid-5", "999", "9999"]
    codes = {patient_code(each, [], None) for each in pseudonyms}
    assert len(codes) == len(pseudonyms) and None not in codes
    for word in ("", "000", "999999999", "Anonymous", "ANONYMIZED", "anon_id", "De-identified", "NO PID", "N/A"):
        assert patient_code(word, [word], None) is None


@pytest.mark.slow
def test_no_result_names_a_patient(tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    dataset = TableDataset(folder_of(data, [f"{NUMBER}{at // 2}" for at in range(12)]))
    evaluation = {"name": "inter-patient", "folds": 3}
    Experiment(dataset, "labels", "sequence4s", "majority", evaluation, out=tmp_path / "out").run(jobs=0, report=False)
    model = load_model()
    for path in sorted(data.iterdir())[:6]:
        model.predict(path, out=tmp_path / "out" / path.name)
    for path in filter(lambda path: path.is_file(), (tmp_path / "out").rglob("*")):
        text = pd.read_parquet(path).to_csv() if path.suffix == ".parquet" else path.read_text("utf-8", "replace")
        assert not names_the_patient(text), path
    assert json.loads((tmp_path / "out/00a.dcm/00a.summary.json").read_bytes())["labelled"] == 5


def test_one_recording_in_every_format(real_data):
    paths, model = sorted((real_data / "hard-cases/hospital-formats").iterdir()), load_model()
    lead_mv = pd.read_parquet(paths[-1])["II"]
    for path in paths:
        np.testing.assert_allclose(open_ecg(path, lead="II").read()[:, 0], lead_mv, atol=0.003)
        summary = model.predict(path).summary()
        assert (summary["fs"], summary["duration_s"], summary["labelled"]) == (500, 10, 12)
