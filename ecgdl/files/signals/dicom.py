"""DICOM waveforms, through pydicom."""

import re
import warnings
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import InputError, some
from ecgdl.files.signals.hospital import (
    LONGEST_BEAT_S,
    Trace,
    WholeFile,
    damaged,
    only_median_beats,
    patient_code,
    years_between,
)
from ecgdl.files.units import mv_per_unit

# SCP-ECG and ISO 11073 number the leads alike. A code's meaning is in the language of the device.
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,3})")
_LEADS = {1: "I", 2: "II", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF", 65: "-aVR", 16: "X", 17: "Y", 18: "Z"}
_LEADS |= {2 + number: f"V{number}" for number in range(1, 8)}
_AVERAGED = re.compile(r"median|represent|average|mean|template", re.IGNORECASE)


class DicomSignal(WholeFile):
    """The rhythm strip of a DICOM waveform. Its median beats are not read."""

    suffixes = (".dcm", ".dicom")
    magic = (128, b"DICM")

    def __init__(self, path: Path) -> None:
        import pydicom

        self.path = path
        self._check_bytes(limits.DICOM_BYTES)
        try:
            # pydicom's warnings and errors quote the values that they are about.
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                syntax = pydicom.filereader.read_file_meta_info(path).get("TransferSyntaxUID")
                if syntax == pydicom.uid.DeflatedExplicitVRLittleEndian:
                    raise damaged(path, "DICOM", "it is deflated, and nothing says to what size it would unpack")
                self._load(pydicom.dcmread(path, stop_before_pixels=True))
        except (InputError, PermissionError):
            raise
        except pydicom.errors.InvalidDicomError:
            raise damaged(path, "DICOM", "it lacks the mark DICM") from None
        except Exception:
            raise damaged(path, "DICOM") from None

    def _load(self, content: Any) -> None:
        groups = dict(enumerate(content.get("WaveformSequence") or ()))
        if not groups:
            raise damaged(self.path, "an ECG", "it holds no waveform, so it may be a picture or a PDF, or cut short")
        strips = {index: group for index, group in groups.items() if not _is_averaged(group)}
        if not strips:
            raise only_median_beats(self.path)
        # Some devices write a group for each few leads. Those that cover the same time are one recording.
        by_time: dict[tuple[float, ...], dict[str, Trace]] = {}
        for index, group in strips.items():
            time = (group.SamplingFrequency, group.NumberOfWaveformSamples, group.get("MultiplexGroupTimeOffset") or 0)
            traces = by_time.setdefault(tuple(map(float, time)), {})
            for position, trace in enumerate(_traces(content, index)):
                traces.setdefault(trace.name if len(strips) > 1 and trace.name else f"{index}/{position}", trace)
        fullest, *others = sorted(by_time.values(), key=_ecg_values, reverse=True)
        self._adopt(list(fullest.values()))
        if others:
            names = some(trace.name or "unnamed" for traces in others for trace in traces.values())
            self.notes = (f"Only its fullest waveform is read. The others have another time or rate: {names}.",)

        born, name = _date(content.get("PatientBirthDate")), content.get("PatientName")
        names_of_patient = [name.family_name, name.given_name] if name else []
        self.patient = patient_code(str(content.get("PatientID") or ""), names_of_patient, born)
        taken = _date(content.get("AcquisitionDateTime") or content.get("StudyDate"))
        self.person = {"age": content.get("PatientAge") or years_between(born, taken), "sex": content.get("PatientSex")}


def _is_averaged(group: Any) -> bool:
    is_short = group.NumberOfWaveformSamples <= LONGEST_BEAT_S * float(group.SamplingFrequency)
    return is_short or bool(_AVERAGED.search(group.get("MultiplexGroupLabel") or ""))


def _ecg_values(traces: dict[str, Trace]) -> tuple[int, int]:
    voltages = sum(len(trace.values) for trace in traces.values() if mv_per_unit(trace.unit))
    return voltages, sum(len(trace.values) for trace in traces.values())


def _traces(content: Any, index: int) -> list[Trace]:
    from pydicom.waveforms import multiplex_array

    group = content.WaveformSequence[index]
    if group.WaveformSampleInterpretation in ("MB", "AB"):
        return []  # sound
    counts = multiplex_array(content, index, as_raw=True)
    padding = np.frombuffer(group.get("WaveformPaddingValue") or b"", counts.dtype)[:1]
    if content.original_encoding[1] is False:  # pydicom takes all samples as little-endian
        counts, padding = counts.byteswap(), padding.byteswap()
    traces = []
    for column, channel in zip(counts.T, group.ChannelDefinitionSequence, strict=True):
        sensitivity = channel.get("ChannelSensitivity")
        scale = float(sensitivity or 1) * float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
        values = column.astype(np.float32) * scale + float(channel.get("ChannelBaseline") or 0)
        values[np.isin(column, padding)] = np.nan
        units = channel.get("ChannelSensitivityUnitsSequence")
        unit = str(units[0].CodeValue).replace("[", "").replace("]", "") if units and sensitivity else ""
        traces.append(Trace(_lead_name(channel), float(group.SamplingFrequency), values, unit))
    return traces


def _lead_name(channel: Any) -> str:
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    code = _LEAD_CODE.fullmatch(source.get("CodeValue") or "")
    if code and int(code[1]) in _LEADS:
        return _LEADS[int(code[1])]
    # Such as "Lead I (Einthoven)", and "aVR, augmented voltage, right".
    text = source.get("CodeMeaning") or channel.get("ChannelLabel") or ""
    return re.split(r"[,(]", text)[0].strip().removeprefix("Lead ")


def _date(text: object) -> date | None:
    try:
        return date.fromisoformat(str(text)[:8])
    except ValueError:
        return None
