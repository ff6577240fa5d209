"""Ages and sexes, as files write them."""

import re
import unicodedata
from collections.abc import Mapping

from ecgdl.errors import InputError, plural, some
from ecgdl.files.cells import is_blank

_OLDEST_YEARS = 125
_UNKNOWN = "-1"  # as PhysioNet's headers write it
# De-identified data gives everyone above some age the same open range, as in ">89". A lower bound is no age.
_LEAST_OPEN_AGE = 80
_AGE = re.compile(r"(?P<bound>>=|≥|>|over)? ?(?P<number>\d{1,5}(\.\d*)?(e[-+]?\d\d?)?) ?(?P<plus>\+)? ?(?P<unit>\D*)")
_UNITS_IN_A_YEAR = {
    1.0: "|y|yo|y/o|yrs?|(years?)( old)?|j|jahre?|a|ans?|años?|anos?|anni|jaar",
    12.0: "m|mos?|(months?)( old)?|monate?|mois|meses",
    365.25 / 7: "w|wks?|(weeks?)( old)?|wochen?",
    365.25: "d|(days?)( old)?|tage?",
}
_WORDS_FOR_SEX = {
    "F": "f female woman w weiblich frau féminin feminin femme femenino feminino mujer femmina vrouw 女",
    "M": "m male man männlich maennlich mann masculin homme masculino hombre maschio 男",
}
_SEXES = {word: sex for sex, words in _WORDS_FOR_SEX.items() for word in words.split()}


def person(age: object = None, sex: object = None) -> dict[str, float | str]:
    """Metadata from an age and a sex. What is missing, impossible or not plain is left out."""
    metadata: dict[str, float | str] = {}
    if (years := _years(str(age))) is not None:
        metadata["age"] = years
    if known := _SEXES.get(_word(sex)):
        metadata["sex"] = known
    return metadata


def checked_sexes(sexes: Mapping[object, str]) -> dict[str, str]:
    """The setting `sexes`, with each of the user's words as `People` looks it up, and "F" or "M" for it."""
    for word, sex in sexes.items():
        if _word(sex) not in _SEXES:
            raise InputError(f"sexes takes '{word}' for '{sex}'. Choose F or M, as in sexes: {{0: F, 1: M}}.")
    return {_word(word): _SEXES[_word(sex)] for word, sex in sexes.items()}


class People:
    """Reads the ages and sexes of one dataset, and keeps what it could not read for its `notes`.

    Args:
        sexes: The `checked_sexes` of the user.
    """

    def __init__(self, sexes: Mapping[str, str] | None = None) -> None:
        self._stated = sexes or {}
        self._unread: dict[str, list[tuple[str, str]]] = {"age": [], "sex": []}
        self._unstated_sexes: set[str] = set()

    def read(self, age: str, sex: str, place: str) -> dict[str, float | str]:
        """As `person`. `place` is the file and line, for the notes."""
        if _word(sex) not in self._stated:
            self._unstated_sexes.add(_word(sex))
        if "m" in self._unstated_sexes and "h" in {*self._unstated_sexes, *self._stated}:
            raise InputError(
                f"{place}: the sexes include H and M, so M may be a man or a woman (mujer). "
                "State both, as in sexes: {H: M, M: F}."
            )
        metadata = person(age, self._stated.get(_word(sex), sex))
        for name, text in (("age", age), ("sex", sex)):
            if name not in metadata and not is_blank(text) and text != _UNKNOWN:
                self._unread[name].append((text, place))
        return metadata

    def notes(self) -> list[str]:
        """A sentence on the ages that were left out, and one on the sexes."""
        fixes = {
            "age": "Write an age as 45, 45 years, 6 months or 90+, and leave an unknown one empty.",
            "sex": "Say which is which with the dataset's setting sexes, as in sexes: {0: F, 1: M}.",
        }
        notes = []
        for name, unread in self._unread.items():
            if unread:
                texts = some(dict.fromkeys(f"'{text[:20]}'" for text, _ in unread), 5)
                records = f"{len(unread):,} {plural('record', len(unread))}"
                first_place = unread[0][1]
                notes.append(
                    f"The {name} of {records} is ambiguous or unreadable, and is left out: {texts} "
                    f"(first in {first_place}). {fixes[name]}"
                )
        return notes


def _years(text: str) -> float | None:
    words = unicodedata.normalize("NFKC", text).casefold().replace(",", ".").split()
    found = _AGE.fullmatch(" ".join(words))
    if found is None:
        return None
    unit = found["unit"].replace(".", "")
    in_a_year = next((count for count, words in _UNITS_IN_A_YEAR.items() if re.fullmatch(words, unit)), None)
    # "45M" is as likely a man as a child. DICOM writes months as "045M".
    is_perhaps_a_sex = unit in ("m", "w") and len(found["number"]) != 3
    if in_a_year is None or is_perhaps_a_sex:
        return None
    years = float(found["number"]) / in_a_year
    if found["bound"] in (">", "over"):
        years += 1
    if (found["bound"] or found["plus"]) and years < _LEAST_OPEN_AGE:
        return None
    return years if years < _OLDEST_YEARS else None


def _word(value: object) -> str:
    """Without case, a full stop, or the ".0" that pandas writes in a column of whole numbers with a gap."""
    return re.sub(r"\.$|(?<=\d)[.,]0$", "", str(value).strip().casefold())
