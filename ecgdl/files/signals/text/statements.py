"""What the lines above a table of samples state: the rate, the units and the lead."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from ecgdl._support import limits
from ecgdl.files.cells import to_number
from ecgdl.files.signals.text import words
from ecgdl.files.units import mv_per_unit

_LONGEST_LINE = 500
_NUMBER = r"\d{1,3}(?:[,.' ]\d{3})+[.,]\d+|\d{1,2}[' ]\d{3}\b|\d*[.,]?\d+(?:e[-+]?\d+)?"
_QUANTITY = re.compile(rf"(?<![\w.])(?P<number>{_NUMBER})[\s\"',;|(\[]*(?P<unit>[^\W\d][^\d\"',;|()\[\]]*)?", re.I)
_HERTZ = re.compile(rf"(?P<kilo>k(?:ilo)?|к)?(?:{words.HERTZ})(?!\w)", re.I)
_KEY_AND_VALUE = re.compile(r"[\W_]*(?P<key>[^,;:=|\t]+?)[\"' ]*[,;:=|\t][\s,;:=|\"'(\[]*(?P<value>.*?)[\s,;|\"')\]]*")
_STANDARD_LEAD = re.compile(r"(?<![A-Za-z])((?:ML)?I{1,3}|a[Vv][RLFrlf]|V[1-6])$")
# With a key in an unknown language, a number of hertz is the rate only if no filter or mains has it.
_LEAST_UNEXPLAINED_FS, _USUAL_CUT_OFFS_HZ = 101.0, (120.0, 150.0, 300.0)


@dataclass(frozen=True)
class StatedRate:
    """A rate from the lines above the samples.

    Attributes:
        fs: In Hz, or 0 if there is none.
        line: The line that gives it.
        is_guess: Whether the line only gives some number of hertz, under a word that is not known here.
        doubt: A sentence on why a line that seems to give a rate gives none.
    """

    fs: float = 0.0
    line: str = ""
    is_guess: bool = False
    doubt: str = ""


def stated_rate(lines: Sequence[str]) -> StatedRate:
    """The rate that some line states, as a frequency or as the time between samples."""
    found = [rate for line in lines for rate in _rates_in(_tidy(line))]
    sure = [rate for rate in found if not rate.is_guess] or found
    of_the_ecg = [rate for rate in sure if re.search("e[ck]g", rate.line, re.I)] or sure
    usable = [rate for rate in of_the_ecg if rate.fs] or of_the_ecg
    if not usable:
        return StatedRate()
    other = next((rate for rate in usable if abs(rate.fs - usable[0].fs) > 0.005 * rate.fs), None)
    if other is not None:
        return StatedRate(doubt=f"Its header gives both {usable[0].fs:g} Hz and {other.fs:g} Hz.")
    return usable[0]


def stated_unit(lines: Sequence[str]) -> tuple[str, str]:
    """The unit of all the samples and the line that states it, or two empty texts."""
    found = {}
    for line in map(_tidy, lines):
        key, value = _key_and_value(line)
        # Under an unknown word V may be a chest lead, and any voltage may be the unit of a range or a step.
        is_other = re.search(r"lead|resol|aufl|range|lsb|gain|sensitiv|scale", key) or value.upper() == "V"
        if (scale := mv_per_unit(value)) and (words.UNITS.search(key) or not is_other):
            found[scale] = value, line
    return next(iter(found.values())) if len(found) == 1 else ("", "")


def stated_lead(lines: Sequence[str]) -> str:
    """The name that some line gives to the only lead, as "Lead,Lead I" does in any language. Empty if none does."""
    for line in map(_tidy, lines):
        key, value = _key_and_value(line)
        # The word for a lead may follow the numeral, as in Hungarian.
        standard = _STANDARD_LEAD.search(value) or _STANDARD_LEAD.fullmatch(re.split("[. ]", value)[0])
        if standard and key and (words.LEAD.search(key) or key in words.plain(value)):
            return standard[1]
        if value and words.LEAD.search(key) and not re.search(r"[,;\t]|^\d+$", value):
            return value
    return ""


def is_statement(line: str, has_one_column: bool) -> bool:
    """Whether a line states a fact about the recording, and so does not name its columns."""
    line = _tidy(line)
    key, value = _key_and_value(line)
    if _rates_in(line) or (words.UNITS.search(key) and mv_per_unit(value)):
        return True
    if has_one_column:
        # "ECG, mV" is a name and its unit, where "Device,Watch" is neither.
        return bool(value) and not re.search("e[ck]g|экг", key) and not _STANDARD_LEAD.search(key.upper())
    return bool(words.LEAD.search(key) and _STANDARD_LEAD.search(value) and not re.search(r"[,;\t]", value))


def _tidy(line: str) -> str:
    return unicodedata.normalize("NFKC", line[:_LONGEST_LINE]).replace("\u2019", "'").strip(" \t,;|#%")


def _key_and_value(line: str) -> tuple[str, str]:
    if parts := _KEY_AND_VALUE.fullmatch(line):
        return words.plain(parts["key"]), parts["value"]
    key, _, value = line.partition(" ")
    return (words.plain(key), value.strip()) if words.UNITS.search(words.plain(key)) else ("", "")


def _rates_in(line: str) -> list[StatedRate]:
    """Each number is judged by the words between it and the number before, since one line may state several facts."""
    rates, key_start = [], 0
    for quantity in _QUANTITY.finditer(line):
        written_key, unit = line[key_start : quantity.start()], (quantity["unit"] or "").strip()
        key_start = quantity.end("number")
        # Only the last field with a word in it belongs to this number.
        fields = [field for field in re.split(r"[,;|\t]", written_key) if words.plain(field)]
        if len(fields) > 1 and _HERTZ.fullmatch(words.plain(fields[-1])):
            fields[-2:] = [" ".join(fields[-2:])]
        key = words.plain(fields[-1]) if fields else ""
        if rate := _rate(key, quantity["number"], unit, line):
            rates.append(rate)
    return rates


def _rate(key: str, number: str, unit: str, line: str) -> StatedRate | None:
    last_word = key.rpartition(" ")[2]
    hertz = _HERTZ.match(unit) or _HERTZ.fullmatch(last_word)
    seconds = None if hertz else words.seconds_in(re.split("[/ ]", unit)[0]) or words.seconds_in(last_word)
    is_rate = words.RATE.search(key)
    if words.NOT_THE_RATE.search(key) and not (is_rate and re.search("e[ck]g", key)):
        return None
    value = to_number(number) or 0.0
    if seconds and (words.INTERVAL.search(key) or re.search(r"/ ?sample", unit, re.I)):
        fs = 1 / (value * seconds) if value else 0.0
        return StatedRate(round(fs, 6), line) if 20 <= fs <= limits.MAX_FS else None
    if not is_rate and not hertz:
        return None
    if seconds:
        return StatedRate(doubt=f"'{line}' is a time, not a rate.")
    if hertz and hertz["kilo"]:
        value *= 1000
    elif re.fullmatch(r"1?\d[.,' ]\d{3}", number):
        # 1.000 is a thousand in Germany. Two such digits and more, as in 62.500, would be too fast for an ECG.
        return StatedRate(doubt=f"The rate in '{line}' is ambiguous.") if is_rate else None
    if is_rate:
        return StatedRate(value, line) if value else None
    is_likely = _LEAST_UNEXPLAINED_FS <= value <= limits.MAX_FS and value not in _USUAL_CUT_OFFS_HZ
    return StatedRate(value, line, is_guess=True) if is_likely else None
