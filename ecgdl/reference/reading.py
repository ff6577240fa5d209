"""Reading stored rows, with no run folder and no data."""

from collections.abc import Mapping, Sequence
from typing import Any

from ecgdl.errors import InputError, some, unknown
from ecgdl.evaluation.metrics import checked_metric
from ecgdl.reference.row import StoredRow, open_row
from ecgdl.reference.sources import Offer, Reference, folders_of, open_source
from ecgdl.report import Results
from ecgdl.runs.storage import AXES, DEFAULT_METRIC


def stored_results(reference: Reference = True, *, metric: str = DEFAULT_METRIC, **names: str) -> Results:
    """The scores, intervals, paired tests and tables of stored rows, as a run folder would give them.

    Args:
        reference: True for the rows of ecgdl, a folder of stored rows, or a list of those.
        metric: "macro_f1", "macro_auc", "capped_f1" or "cinc2017_score".
        names: Keep only the rows with this `dataset`, `task`, `transform`, `model` or `evaluation`.
    """
    metric = checked_metric("metric", metric)
    rows = open_rows(reference, names)
    return Results._of_rows("stored baselines", rows, metric)


def open_rows(reference: Reference, names: Mapping[str, str] | None = None) -> list[StoredRow]:
    """One or more rows, in the order of their names."""
    offers = stored_offers(reference)
    if not offers:
        raise InputError("ecgdl has no stored baseline yet. Give a folder that `ecgdl reference store` wrote to.")
    for axis, name in (names or {}).items():
        if axis not in AXES:
            raise InputError(unknown("key", axis, AXES))
        known = [offer.manifest["names"][axis] for offer in offers]
        if name not in known:
            raise InputError(unknown(f"{axis} among these stored rows", name, known))
        offers = [offer for offer in offers if offer.manifest["names"][axis] == name]
    return [open_row(offer.folder) for offer in offers]


def stored_offers(reference: Reference) -> list[Offer]:
    """What the folders hold. A row that is in two of them counts once."""
    offers: dict[str, Offer] = {}
    for source in map(open_source, folders_of(reference)):
        if source.passed_over or any(offer.experiment for offer in source.offers):
            raise InputError(
                f"{source.folder} is a run folder, and not a folder of stored rows. "
                f"Make those first: ecgdl reference store {source.folder} --out DIR"
            )
        for offer in source.offers:
            offers.setdefault(offer.manifest["experiment"], offer)
    return list(offers.values())


def matching(offers: Sequence[Offer], name: str) -> list[Offer]:
    """The rows that have this name, or its last hash; or else all the words of it, such as "mitdb cnn"."""
    words = name.replace(",", " ").split()
    found = [offer for offer in offers if words and all(word in _words_of(offer.manifest) for word in words)]
    if not found:
        hint = "`ecgdl reference list` shows them." if offers else "There are none."
        raise InputError(f"No stored row is called '{name}'. {hint}")
    return found


def the_one_matching(offers: Sequence[Offer], name: str) -> Offer:
    """As `matching`, where that leaves one."""
    found = matching(offers, name)
    if len(found) > 1:
        names = some((offer.manifest["experiment"] for offer in found), 4)
        raise InputError(f"{len(found)} stored rows match '{name}': {names}. Give a whole name, or more words of it.")
    return found[0]


def _words_of(manifest: Mapping[str, Any]) -> set[str]:
    whole = manifest["experiment"]
    return {whole, *whole.split("_")[-2:], *manifest["names"].values()}
