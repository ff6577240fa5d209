"""The words that text exports use, in the languages of their users. Patterns match text from `plain`."""

# ruff: noqa: RUF001

import re
import unicodedata

_SECONDS_IN = {
    r"s|secs?|seconds?|sek|sekunden?|secondes?|seg|segundos?|secondi|с|сек|秒": 1.0,
    r"ms|msecs?|msek|millis|mill?i ?se[ckg]\w*|мс|毫秒|ミリ秒": 1e-3,
    r"[uμ]s|[uμ]secs?|micros|mi[ck]ro ?se[ckg]\w*|мкс|微秒": 1e-6,
    r"ns|nsecs?|nanos|nano ?se[ckg]\w*|нс": 1e-9,
    r"mins?|minut\w*|мин|分": 60.0,
    r"h|hours?|stunden|heures": 3600.0,
}

TIME = re.compile(
    r"^(t|tm|ts|timer|clock|epoch|unix|utc|elapsed)$|\b(date ?)?time( ?stamp)?s?\b|zeit|\b(temps|horodatage|heure|"
    r"tiempo|tempo|tijd(stempel)?|tid|aika|czas|cas|zaman|ido)\b|время|時間|時刻|时间|시간"
)
COUNTER = re.compile(
    r"(index|idx|unnamed 0|n ?seq|seq(uence)?|counter|zahler|packet|paket|frame)( (no|nr|num(ber)?|id|counter|index))?|"
    r"samples? ?(no|nr|num(ber)?|id|index|count(er)?)"
)
# Numbers that describe a sample. Taken for a lead, a column of labels would give a model the answer.
LABEL = re.compile(r"(label|annotation|target|marker|event)s?|class|(patient|subject|record)( ?id)?|id")
# A column that says which channel its row belongs to.
CHANNEL_OF_ROW = re.compile(r"(lead|channel|kanal|canal|sensor|signal|stream|data|variable)? ?(name|type|id)?(?<=.)")

HERTZ = (
    r"hz|hertz\w*|herz|hercios?|herc\w*|hertsi\w*|sps|s(?:amples?|a)? ?(?:/|per) ?s(?:ec\w*)?|"
    r"гц|герц\w*|ヘルツ|赫[兹茲]?|헤르츠"
)
RATE = re.compile(
    r"sampl\w* ?(rate|freq)|samples per|^(fs|sr|srate|sfreq|rate|data rate|e[ck]g (fs|rate))\b|\bfs$|abtast(rate|freq)|"
    r"messrate|echantillonnage|muestreo|campionamento|amostragem|bemonstering|sampl\w*(frek|hast)|probkowani|"
    r"naytteenotto|ornekleme|vzorkov|дискретизац|выборки|サンプル ?レート|サンプリング|采样[率频]|採樣率|取樣率|샘플"
)
INTERVAL = re.compile(
    r"^(sampl\w* ?(interval|period|time)|interval|dt|delta ?[tx]|time ?step|abtast(intervall|zeit|periode)|"
    r"(periode|intervalle) d echantillonnage|(periodo|intervalo) de muestreo)\b"
)
# Other things that a header measures in Hz.
NOT_THE_RATE = re.compile(
    r"filt|notch|mains|line|power|band|pass|cut|\b[hl]pf?\b|netz|grenz|kerb|secteur|coupure|\bred\b|corte|rete|"
    r"фильтр|сет|フィルタ|滤波|heart|herzfreq|cardia|puls|resp|acc|gyro|mag|ppg|eeg|emg|clock|crystal"
)
UNITS = re.compile(
    r"\b(units?|einheit\w*|unites?|unidad\w*|unita|eenheid|enhe[dt]|yksikko|jednostka)\b|единиц|単位|单位|單位|단위"
)
LEAD = re.compile(
    r"^(leads?|channel|labels?|ableitung|kanal|derivation|derivacion|derivazione|derivacao|afleiding|a[vf]ledning|"
    r"kytkenta|odprowadzenie|отведение|リード|誘導|导联|導程|유도)$"
)


def plain(text: str) -> str:
    """Text in lower case, with no accents, and single spaces for its punctuation: "elapsedTime_ms" has three words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    letters = unicodedata.normalize("NFKD", spaced).casefold()
    bare = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return " ".join(re.findall(r"[^\W_]+", bare))


def seconds_in(unit: str) -> float | None:
    """How many seconds one of `unit` is. None if it is no unit of time."""
    if unit.strip() in ("uS", "µS", "μS", "mS"):  # siemens, of skin conductance
        return None
    word = plain(unit)
    return next((seconds for pattern, seconds in _SECONDS_IN.items() if re.fullmatch(pattern, word)), None)
