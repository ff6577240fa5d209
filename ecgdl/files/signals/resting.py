"""The files of electrocardiographs that ecgdatakit decodes: GE MUSE, Philips Sierra, HL7 aECG and SCP-ECG.

Only the rhythm strip is read, and never the median beats.
"""

import base64
import importlib
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.atomic import naming_a_full_disk
from ecgdl.files.signals.hospital import Trace, WholeFile, damaged, patient_code
from ecgdl.files.signals.limb_leads import SUMS

# By the root of the XML: what the format is called, and its parser.
_XML_FORMATS = {
    "restingecg": ("GE MUSE XML", "ge_muse_xml.GEMuseXMLParser"),
    "restingecgdata": ("Philips Sierra XML", "sierra_xml.SierraXMLParser"),
    "annotatedecg": ("HL7 aECG", "hl7_aecg.HL7aECGParser"),
}
_OF_NO_CONCERN = re.compile(r"median|representative|repbeats|reference beat|value ignored|not an integer|Section [14] ")
_EAST_ASIAN_DECLARATION = re.compile(
    rb"""<\?xml[^>]{0,40}encoding=["']((?:shift.?jis|euc|gb|big5|cp9|ks_c)[\w-]*)["'][^>]{0,40}>""", re.IGNORECASE
)
_SHORTEST_PULSE_S, _LONGEST_PULSE_S, _FEWEST_MEASURED = 0.1, 1.5, 8
_SCP_SIGNAL_SECTIONS, _SCP_CHECKED_SECTIONS = set(range(2, 7)), set(range(12))
_XLI_CODE_BITS, _XLI_HEADER_BYTES = 10, 8


class _KitSignal(WholeFile):
    def _parse(self, source: Path, kind: str, parser: str) -> None:
        """`parser` is a module and a class of ecgdatakit's. To name it keeps the library's other formats out."""
        from ecgdatakit import ChecksumWarning, ECGDataKitError

        module, name = parser.split(".")
        parse = getattr(importlib.import_module(f"ecgdatakit.parsing.parsers.{module}"), name)().parse
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                record = parse(source)
        except PermissionError:
            raise
        except Exception as error:
            # The library's own sentences hold only sizes and the names of leads. Those that it wraps may quote more.
            if isinstance(error, ECGDataKitError) and error.__cause__ is None:
                cause = re.sub(rf" (in|of) {re.escape(str(source))}", "", str(error))
                raise damaged(self.path, kind, cause) from None
            raise damaged(self.path, kind) from None
        mismatches = " ".join(str(each.message) for each in caught or () if each.category is ChecksumWarning)
        if _has_spoilt_samples(record, mismatches):
            raise damaged(self.path, kind, "its samples fail their checksum, so it is damaged")
        messages = (str(each.message).replace(f" of {self.path.name}", "") for each in caught or ())
        # "see raw_metadata" is advice for the library's users.
        self.notes = [
            f"{text.split('; see')[0]}." for text in messages if "(rhythm)" in text or not _OF_NO_CONCERN.search(text)
        ]
        exact_fs = record.raw_metadata.get("rhythm_time", {}).get("sampling_rate_exact")
        self._adopt([_trace(lead, exact_fs) for lead in record.leads])
        patient = record.patient
        self.patient = patient_code(patient.patient_id, [patient.last_name, patient.first_name], patient.birth_date)
        self.person = {"age": patient.age, "sex": patient.sex}


class ScpSignal(_KitSignal):
    """An SCP-ECG file."""

    suffixes = (".scp",)
    magic = (16, b"SCPECG")

    def __init__(self, path: Path) -> None:
        self.path = path
        self._check_bytes(limits.SCP_BYTES)
        self._parse(path, "SCP-ECG", "scp_ecg.SCPECGParser")


class XmlSignal(_KitSignal):
    """A GE MUSE, Philips Sierra or HL7 aECG file. One that declares an entity is refused, and no DTD is fetched."""

    suffixes = (".xml",)

    def __init__(self, path: Path) -> None:
        self.path = path
        self._check_bytes(limits.XML_BYTES)
        content = path.read_bytes()
        in_utf8 = _in_utf8(content, path)
        root = _root_of(in_utf8 or content, path)
        if root.tag.lower() not in _XML_FORMATS:
            kinds = ", ".join(kind for kind, _ in _XML_FORMATS.values())
            raise InputError(f"{path} is XML, but in none of the formats that are read: {kinds}. Export it in one.")
        kind, parser = _XML_FORMATS[root.tag.lower()]
        for waveform in root.iter("parsedwaveforms"):
            is_xli = "XLI" in map(str.upper, waveform.attrib.values())
            if is_xli and _unpacks_too_far(waveform.text or ""):
                raise DamagedRecord("too large", f"{path} would unpack to over {limits.XLI_BYTES:,} bytes")
        if in_utf8 is None:
            self._parse(path, kind, parser)
        else:
            with naming_a_full_disk(), tempfile.TemporaryDirectory() as private:  # the library takes only files
                (copy := Path(private) / path.name).write_bytes(in_utf8)
                self._parse(copy, kind, parser)
        if root.tag == "restingecgdata":
            self._drop_calibration()

    def _drop_calibration(self) -> None:
        """A Philips strip may end with a test pulse, which is alike in all measured leads and passes for a beat."""
        measured = [index for index, channel in enumerate(self.channels) if channel.name not in SUMS]
        fs, n_samples = self.channels[0].fs, self.channels[0].n_samples
        if len(measured) < _FEWEST_MEASURED or n_samples <= 2 * _LONGEST_PULSE_S * fs:
            return
        end = self.read(measured, n_samples - round(_LONGEST_PULSE_S * fs), n_samples)[::-1]
        alike = int((np.ptp(end, axis=1) > 0).argmax())
        if alike > _SHORTEST_PULSE_S * fs and end[:alike].any():
            self.trim(0, alike)
            self.notes = [*self.notes, f"Its last {alike / fs:.2f} s are a test pulse, and are left out."]


def _has_spoilt_samples(record: Any, mismatches: str) -> bool:
    """Whether the library's warnings on checksums are about the rhythm strip, which removing a name leaves as it was.

    Where several checksums are all wrong, their writer has not computed them by the rule, and they tell nothing.
    """
    if sections := record.raw_metadata.get("sections_found"):
        wrong = set(map(int, re.findall(r"Section (\d+)", mismatches)))
        return bool(wrong & _SCP_SIGNAL_SECTIONS) and not wrong >= _SCP_CHECKED_SECTIONS.intersection(sections)
    return 0 < mismatches.count("(rhythm)") < max(len(record.leads), 2)


def _trace(lead: Any, exact_fs: float | None) -> Trace:
    """The library rounds each rate to whole hertz, which is right only where the file has rounded its interval."""
    fs = round(exact_fs, 3) if exact_fs and abs(exact_fs - lead.sampling_rate) > exact_fs / 1000 else lead.sampling_rate
    with np.errstate(all="ignore"):
        values = (lead.samples * lead.resolution + lead.offset).astype(np.float32)
    return Trace(lead.label, float(fs), values, lead.resolution_unit, int(lead.annotations.get("start_sample", 1)) - 1)


def _in_utf8(content: bytes, path: Path) -> bytes | None:
    """A file of Chinese, Japanese or Korean, whose encoding Python's XML parser lacks. None for any other."""
    if (declaration := _EAST_ASIAN_DECLARATION.match(content)) is None:
        return None
    try:
        return content[declaration.end() :].decode(declaration[1].decode(), "replace").encode()
    except LookupError:
        raise damaged(path, "XML", "its encoding is not known") from None


def _root_of(content: bytes, path: Path) -> Element:
    from ecgdatakit import CorruptedFileError
    from ecgdatakit.parsing.helpers.xml import parse_xml_root

    if content.count(b"<") > limits.XML_TAGS:
        raise DamagedRecord("too large", f"{path} has over {limits.XML_TAGS:,} tags, which is the limit")
    try:
        return parse_xml_root(content)
    except CorruptedFileError:
        raise damaged(path, "XML", "it declares entities, which are not expanded") from None
    except ParseError as error:
        raise damaged(path, "XML", f"it breaks off, or is malformed, at line {error.position[0]:,}") from None
    except (ValueError, LookupError):
        raise damaged(path, "XML", "its encoding is not known") from None


def _unpacks_too_far(text: str) -> bool:
    """Whether Philips's LZW codes stand for too many bytes. Each may stand for 768, and the library sets no limit."""
    try:
        packed = base64.b64decode(text)
    except ValueError:
        return False  # the library says so
    at = total = 0
    while at < len(packed) and total <= limits.XLI_BYTES:
        size = int.from_bytes(packed[at : at + 4], "little")
        at += _XLI_HEADER_BYTES + size
        bits = np.unpackbits(np.frombuffer(packed[at - size : at][: limits.XLI_BYTES], np.uint8))
        codes = bits[: len(bits) - len(bits) % _XLI_CODE_BITS].reshape(-1, _XLI_CODE_BITS) @ (
            2 ** np.arange(_XLI_CODE_BITS, dtype=np.uint16)[::-1]
        )
        # After the 256 single bytes, each string of the table is one longer than that of the code which made it.
        lengths = [1] * 256
        for code in codes[: 2**_XLI_CODE_BITS - 256].tolist():
            lengths.append(lengths[min(code, len(lengths) - 1)] + 1)
        total += max(int(np.take(lengths, codes, mode="clip").sum()), len(lengths))
    return total > limits.XLI_BYTES
