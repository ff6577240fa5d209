"""Writers that imitate the formats of hospitals. Each takes leads in mV by name, and gives a file's bytes.

Where a format has median beats, they come first and are of another size, so that reading them shows.
"""

import base64
import binascii
import io
import struct
import zlib

import numpy as np

FAMILY, GIVEN, NUMBER = "Zyxwell", "Quirina", "4711007"
_SCP_CODES = {"I": 1, "II": 2, "III": 61, "aVR": 62, "aVL": 63, "aVF": 64, "-aVR": 65}
_SCP_CODES |= {f"V{number}": 2 + number for number in range(1, 7)}
_ISHNE_CODES = {name: code for code, name in enumerate(["I", "II", "III", "aVR", "aVL", "aVF"], 5)}
_ISHNE_CODES |= {f"V{number}": 10 + number for number in range(1, 7)}


def counts(lead_mv, uv_per_count):
    return np.round(lead_mv * 1000 / uv_per_count).astype("<i2")


def medians(leads):
    return {name: 3 * lead[:300] for name, lead in leads.items()}


def dicom_group(leads, fs, label="RHYTHM"):
    from pydicom import Dataset

    def coded(value, meaning):
        item = Dataset()
        item.CodeValue, item.CodeMeaning = value, meaning
        return [item]

    group = Dataset()
    group.MultiplexGroupLabel, group.WaveformOriginality = label, "ORIGINAL" if label == "RHYTHM" else "DERIVED"
    samples = np.column_stack([counts(lead - 0.1, 2.5) for lead in leads.values()])
    group.NumberOfWaveformSamples, group.NumberOfWaveformChannels = samples.shape
    group.SamplingFrequency, group.WaveformBitsAllocated, group.WaveformSampleInterpretation = fs, 16, "SS"
    group.ChannelDefinitionSequence = [Dataset() for _ in leads]
    for name, channel in zip(leads, group.ChannelDefinitionSequence, strict=True):
        channel.ChannelSourceSequence = coded(f"5.6.3-9-{_SCP_CODES[name]}", "Ableitung")
        channel.ChannelSensitivity, channel.ChannelSensitivityCorrectionFactor = 0.005, 0.5
        channel.ChannelBaseline, channel.ChannelSensitivityUnitsSequence = 0.1, coded("mV", "Millivolt")
    group.add_new("WaveformData", "OW", samples.tobytes())
    return group


def dicom(leads, fs, number=NUMBER, groups=None, syntax="1.2.840.10008.1.2.1"):
    from pydicom import Dataset, FileMetaDataset

    content, buffer = Dataset(), io.BytesIO()
    content.SOPClassUID, content.SOPInstanceUID = "1.2.840.10008.5.1.4.1.1.9.1.1", "1.2.3"
    content.PatientName, content.PatientID, content.PatientSex = f"{FAMILY}^{GIVEN}", number, "F"
    content.PatientBirthDate, content.StudyDate = "19600610", "20200609"
    usual = [dicom_group(medians(leads), fs, "Mittelwert"), dicom_group(leads, fs)]
    content.WaveformSequence = usual if groups is None else groups
    content.file_meta = FileMetaDataset()
    content.file_meta.TransferSyntaxUID = syntax
    content.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def muse(leads, fs, number=NUMBER, doctype='<!DOCTYPE RestingECG SYSTEM "restecg.dtd">'):
    def waveform(kind, leads):
        parts = [f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{fs}</SampleBase>"]
        for name, lead in leads.items():
            data = counts(lead, 4.88).tobytes()
            parts.append(
                f"<LeadData><LeadSampleCountTotal>{len(lead)}</LeadSampleCountTotal><LeadID>{name.upper()}</LeadID>"
                "<LeadAmplitudeUnitsPerBit>4,88</LeadAmplitudeUnitsPerBit>"
                f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32>"
                f"<WaveFormData>{base64.encodebytes(data).decode()}</WaveFormData></LeadData>"
            )
        return "".join(parts) + "</Waveform>"

    return (
        f'<?xml version="1.0" encoding="ISO-8859-1"?>{doctype}<RestingECG><PatientDemographics>'
        f"<PatientID>{number and number.zfill(9)}</PatientID><PatientAge>59</PatientAge><AgeUnits>YEARS</AgeUnits>"
        f"<Gender>FEMALE</Gender><PatientLastName>{FAMILY}</PatientLastName><Race>é</Race>"
        f"<PatientFirstName>{GIVEN}</PatientFirstName></PatientDemographics>"
        f"{waveform('Median', medians(leads))}{waveform('Rhythm', leads)}</RestingECG>"
    ).encode("latin-1")


def xli_chunk(codes, first_difference=0):
    """One lead from its 10-bit LZW codes."""
    bits = (np.append(codes, 1023)[:, None] >> np.arange(9, -1, -1)) & 1
    packed = np.packbits(bits.astype(np.uint8)).tobytes()
    return struct.pack("<ihh", len(packed), 1, first_difference) + packed


def _xli(lead):
    """Second differences, with all high bytes before all low ones. Each byte is its own code."""
    differences = -np.diff(lead.astype(int), 2)
    words = np.concatenate([lead[:2], differences[1:] + 64, [64]]).astype(">i2")
    return xli_chunk(words.view(np.uint8).reshape(-1, 2).T.ravel().astype(int), differences[0])


def sierra(leads, fs, number=NUMBER, data=None):
    """Of twelve leads. It stores only how far the dependent ones are from what I and II give."""
    stored = {name: counts(lead, 5).astype(int) for name, lead in leads.items()}
    first, second, third = stored["I"], stored["II"], stored["III"]
    stored["aVR"] = -stored["aVR"] - (first + second) // 2
    stored["aVL"], stored["aVF"] = (first - third) // 2 - stored["aVL"], (second + third) // 2 - stored["aVF"]
    stored["III"] = second - first - third
    data = data or b"".join(map(_xli, stored.values()))
    return (
        '<?xml version="1.0" encoding="utf-16"?><restingecgdata xmlns="http://www3.medical.philips.com"><documentinfo>'
        "<documenttype>PhilipsECG</documenttype><documentversion>1.04</documentversion></documentinfo>"
        f"<patient><generalpatientdata><patientid>{number}</patientid><name><lastname>{FAMILY}</lastname>"
        f"<firstname>{GIVEN}</firstname></name><age><years>59</years></age><sex>Female</sex></generalpatientdata>"
        f'</patient><waveforms><parsedwaveforms dataencoding="Base64" compression="XLI" resolution="5" '
        f'samplespersecond="{fs}" durationperchannel="{1000 * len(first) / fs:g}" leadlabels="{" ".join(leads)}">'
        f"{base64.encodebytes(data).decode()}</parsedwaveforms></waveforms></restingecgdata>"
    ).encode("utf-16")


def aecg(leads, fs, number=NUMBER):
    def series(kind, leads):
        parts = [
            f'<component><series><code code="{kind}"/><component><sequenceSet><component><sequence>'
            f'<code code="TIME_RELATIVE"/><value><increment value="{1000 / fs:.4f}" unit="ms"/></value>'
            "</sequence></component>"
        ]
        for name, lead in leads.items():
            parts.append(
                f'<component><sequence><code code="MDC_ECG_LEAD_{name.upper()}"/><value><origin value="0.1" unit="mV"/>'
                f'<scale value="2.5" unit="uV"/><digits>{" ".join(map(str, counts(lead - 0.1, 2.5)))}</digits></value>'
                "</sequence></component>"
            )
        return "".join(parts) + "</sequenceSet></component></series></component>"

    return (
        '<AnnotatedECG xmlns="urn:hl7-org:v3"><effectiveTime><low value="202006091200"/></effectiveTime><componentOf>'
        "<timepointEvent><componentOf><subjectAssignment><subject><trialSubject>"
        f'<id extension="{number}"/><subjectDemographicPerson><name><given>{GIVEN}</given><family>{FAMILY}</family>'
        '</name><administrativeGenderCode code="F"/><birthTime value="19600610"/></subjectDemographicPerson>'
        "</trialSubject></subject></subjectAssignment></componentOf></timepointEvent></componentOf>"
        f"{series('REPRESENTATIVE_BEAT', medians(leads))}{series('RHYTHM', leads)}</AnnotatedECG>"
    ).encode()


def scp(leads, fs, number=NUMBER, starts=None):
    def checked(body):
        return struct.pack("<H", binascii.crc_hqx(body, 0xFFFF)) + body

    def section(kind, body):
        body += bytes(len(body) % 2)
        return checked(struct.pack("<HIBB6s", kind, 16 + len(body), 20, 20, b"" if kind else b"SCPECG") + body)

    def samples(leads):
        data = [np.diff(counts(lead, 2.5), prepend=0).astype("<i2").tobytes() for lead in leads.values()]
        return struct.pack(f"<HHBB{len(data)}H", 2500, round(1e6 / fs), 1, 0, *map(len, data)) + b"".join(data)

    tags = {0: FAMILY.encode(), 1: GIVEN.encode(), 2: number.encode(), 4: struct.pack("<HB", 59, 1), 8: b"\2", 255: b""}
    places = [
        struct.pack("<IIB", start + 1, start + len(lead), _SCP_CODES[name])
        for (name, lead), start in zip(leads.items(), starts or [0] * len(leads), strict=True)
    ]
    bodies = {
        1: b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in tags.items()),
        3: bytes([len(leads), 4]) + b"".join(places),
        5: samples(medians(leads)),
        6: samples(leads),
    }
    sections = {kind: section(kind, body) for kind, body in bodies.items()}
    pointers, at = b"", 7
    for kind, length in {0: 66, **{kind: len(content) for kind, content in sections.items()}}.items():
        pointers, at = pointers + struct.pack("<HII", kind, length, at), at + length
    return checked(struct.pack("<I", at - 1) + section(0, pointers) + b"".join(sections.values()))


def ishne(leads, fs, number=NUMBER):
    samples = np.column_stack(
        [np.where(np.isnan(lead), -32768, counts(np.nan_to_num(lead), 2.5)) for lead in leads.values()]
    )
    comment, header = f"Seen by {FAMILY}".encode(), bytearray(522)
    struct.pack_into("<8sH4ih", header, 0, b"ISHNE1.0", 0, len(comment), len(samples), 522, 522 + len(comment), 1)
    struct.pack_into("<40s40s20s", header, 28, GIVEN.encode(), FAMILY.encode(), number.encode())
    struct.pack_into("<8h", header, 128, 2, 0, 10, 6, 1960, 9, 6, 2020)
    struct.pack_into(f"<{1 + len(leads)}h", header, 156, len(leads), *(_ISHNE_CODES[name] for name in leads))
    struct.pack_into("<12h", header, 206, *[2500] * 12)
    struct.pack_into("<h", header, 272, fs)
    return bytes(header) + comment + samples.astype("<i2").tobytes()


WRITERS = {"a.dcm": dicom, "muse.xml": muse, "sierra.xml": sierra, "aecg.xml": aecg, "a.scp": scp, "a.ecg": ishne}
