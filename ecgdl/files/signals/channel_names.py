"""What the name of a channel says about it."""

import re

from ecgdl.files.signals.base import Channel
from ecgdl.files.units import TWELVE_LEADS

ECG = "an ECG"

_STANDARD = (*(name.lower() for name in TWELVE_LEADS), "mlii")
# CH1 and DI are leads too, but far more often a board's first channel and its digital input.
_LEAD = re.compile(
    r"(lead|ableitung|d[eé]rivation|derivaci[oó]n|derivazione)? ?"
    r"((ml)? ?i{1,3}|d ?iii?|av[rlf]|(m?v|mcl) ?[1-9]r?|v[xyz]|c[mcsb] ?[2-5]|(la|ll|v[x1-6]) (ra|la|rl))"
)
_ECG_WORD = re.compile(r"(?<![a-z])e[ck]g|e[ck]g(?![a-z])|ele[ck]tro[ck]ardio|экг|екг|ηκγ|心電|心电|심전도")


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b({pattern})\b")


# These outweigh the word ECG, as in "ECG status" and "ECG_to_HR".
_DERIVED = {
    "a status or a label": _words(
        r"status|flags?|quality|sqi|valid|contact|lead ?off|loff|trigger|trig|sync|"
        r"mark(er)?s?|events?|labels?|annotations?|peaks?|battery|batt|rssi|crc|checksum"
    ),
    "a counter or a clock": _words(r"n? ?seq|sequence|counter|index|packet|time|timestamps?"),
    "a heart rate": _words(r"hr|hrv|bpm|heart ?rate|rri?|ibi|herzfrequenz"),
    "breathing": _words(r"resp(iration|iratory)?|breath(ing)?|edr|impedance"),
}
_OTHER = {
    "an EEG": _words(r"eeg(bit\w*)?|ээг"),
    "an EOG": _words(r"[hv]?eog(bit\w*)?|loc|roc"),
    "an EMG": _words(r"s?emg(bit\w*)?|chin"),
    "a pulse or a pressure": _words(r"ppg|pleth|bvp|pulse?|f?s[pa]o ?2|abp|art|bp|cvp|pap|icp|pressure"),
    "breathing": _words(r"(air)?flow|thor(ax)?|abdo?(men)?|snore|co ?2|pzt"),
    "movement": _words(r"c?acc(el\w*|[xyz]|bit\w*)?|gyro?\w*|mag[xyz]?|xyz|position|activity"),
    "another sensor": _words(r"eda(bit\w*)?|gsr|temp(erature)?|lux|light|sound|pcg"),
}
# Places on the scalp. A1 to A6 and C1 to C6 are left out: boards name their inputs so, and the IEC its chest leads.
_SCALP = re.compile(r"(fp|af|f[ct]?|cp|tp?|po?|o) ?(\d{1,2}|z)|[ci]z")


def kind_of(channel: Channel) -> str | None:
    """`ECG`, another kind of signal such as "an EEG", or None if neither its name nor its sensor tells."""
    return _kind(channel.name) or _kind(channel.sensor)


def lead_key(name: str) -> str:
    """A name without what exports add to it: "ECG II", "Lead_II" and "ii" are one lead."""
    key = re.sub(r"[\s_-]+", "", name).casefold()
    bare = re.sub(r"^(ecg|ekg)?(lead)?", "", key)
    return bare if bare in _STANDARD else key


def is_inverted_avr(name: str) -> bool:
    """Whether a name is -aVR, which Cabrera's order has in place of aVR. The dash of "ECG - aVR" is no sign."""
    return bool(re.fullmatch(r"([-\u2212] ?|.*[\s_][-\u2212])avr", name.strip().casefold()))


def _kind(name: str) -> str | None:
    plain = " ".join(re.findall(r"[^\W_]+", name)).casefold()
    if _LEAD.fullmatch(plain):
        return ECG
    # "ecgStatus1" is the words ecg, status and 1.
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", name)
    words = " ".join(re.findall(r"[^\W_]+", spaced)).casefold()
    for kind, pattern in _DERIVED.items():
        if pattern.search(words):
            return kind
    if _ECG_WORD.search(words):
        return ECG
    for kind, pattern in _OTHER.items():
        if pattern.search(words):
            return kind
    first_word = plain.partition(" ")[0]
    return "an EEG" if _SCALP.fullmatch(first_word) else None
