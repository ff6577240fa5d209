"""Which leads of a file a model gets, with notes on any doubt about them."""

from collections.abc import Sequence

from ecgdl.datasets.leads import choose_leads
from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.files.signals import choice, evidence
from ecgdl.files.signals.leads import Leads
from ecgdl.processing.leads import rhythm_lead

_UNLIKE_AN_ECG = (*evidence.MADE_BY_A_MACHINE, evidence.SMOOTH, evidence.NO_BEATS)


def certain_leads(file: Leads, wanted: Sequence[str], lead: str | Sequence[str] | None) -> tuple[list[int], list[str]]:
    """The columns for a model that takes certain leads, and notes on the choice."""
    columns, notes = _columns(file, wanted, lead)
    sought_in = columns[rhythm_lead([file.leads[column] for column in columns])]
    return columns, notes + _doubts(file, sought_in, _verdict(file, sought_in), is_asked_for=lead is not None)


def every_lead(file: Leads, lead: str | Sequence[str] | None) -> tuple[list[int], list[str]]:
    """The columns that the user names, or else all that may be an ECG, and notes on the choice."""
    columns = list(range(len(file.leads))) if lead is None else _named_columns(file, lead)
    verdicts = {column: _verdict(file, column) for column in columns}
    doubted = [column for column in columns if verdicts[column] in _UNLIKE_AN_ECG]
    has_signal = [column for column in columns if verdicts[column] not in (*_UNLIKE_AN_ECG, evidence.FLAT)]
    if lead is None and has_signal:
        notes = [f"Channel {file.leads[each]} is not used: it is unlike an ECG ({verdicts[each]})." for each in doubted]
        return [column for column in columns if column not in doubted], notes
    return columns, [note for each in doubted for note in _doubts(file, each, verdicts[each], lead is not None)]


def _verdict(file: Leads, column: int) -> str:
    """A name may mislead, so the samples of a lead in which beats will be sought get a look of their own."""
    return evidence.examine(file.file, _channel(file, column), file.fs).verdict


def _channel(file: Leads, column: int) -> int:
    """A column's position in the file. For a lead that is computed, that of II."""
    return file.indices[column if column < len(file.indices) else rhythm_lead(file.leads)]


def _doubts(file: Leads, column: int, verdict: str, is_asked_for: bool) -> list[str]:
    finding = f"{file.leads[column]} does not look like an ECG ({verdict})"
    # A high ST segment is a step like a square wave's, so the shape of the beats alone refuses no named lead.
    index = _channel(file, column)
    if verdict in evidence.MADE_BY_A_MACHINE and not is_asked_for and choice.machine_made(file.file, [index], file.fs):
        raise DamagedRecord(
            choice.NOT_AN_ECG,
            f"in {file.path}, channel {finding}. Its channels are {choice.listing(file.file, {})}. "
            "Name the one to use with --lead.",
        )
    if verdict in _UNLIKE_AN_ECG:
        return [f"Channel {finding}, so its labels may mean nothing. Check the lead and the rate."]
    return []


def numbered(count: int) -> tuple[str, ...]:
    """The names of so many unnamed columns."""
    return tuple(str(column + 1) for column in range(count))


def _named_columns(file: Leads, lead: str | Sequence[str]) -> list[int]:
    try:
        return choose_leads(str(file.path), file.leads, lead, None, False)[0]
    except DamagedRecord as missing:
        if len(file.indices) == len(file.file.channels):
            raise
        everything = choice.listing(file.file, {})
        raise DamagedRecord(missing.reason, f"{missing.detail}. All its channels are {everything}") from None


def _columns(file: Leads, wanted: Sequence[str], lead: str | Sequence[str] | None) -> tuple[list[int], list[str]]:
    names = tuple(file.leads)
    if lead is not None:
        columns = _named_columns(file, lead)
        if len(columns) != len(wanted):
            raise InputError(f"The model takes {len(wanted)} leads ({some(wanted, 12)}), but {len(columns)} are named.")
        return columns, []
    try:
        return choose_leads(str(file.path), names, list(wanted), None, False)[0], []
    except (DamagedRecord, InputError):
        if len(wanted) == 1:
            column = rhythm_lead(names)
            if names == numbered(1):
                return [column], []
            fix = " Choose another with --lead." if len(names) > 1 else ""
            return [column], [f"The model's own lead is {wanted[0]}, and it is given lead {names[column]}.{fix}"]
        if len(names) == len(wanted) and (names == tuple(wanted) or names == numbered(len(names))):
            return list(range(len(names))), [f"The columns are taken as the leads {some(wanted, 12)}, in that order."]
        raise InputError(
            f"{file.path} has the leads {some(names, 15)}, and the model takes {some(wanted, 15)}. "
            "Name the ones to use, in the model's order, with --lead A,B,..."
        ) from None
