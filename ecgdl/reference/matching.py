"""Which stored rows were scored on an experiment's data, items and folds; and if none were, what differs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ecgdl.errors import some, warn
from ecgdl.reference.budget import other_budget
from ecgdl.reference.making import difference_from, row_of
from ecgdl.reference.row import StoredRow, open_row
from ecgdl.reference.sources import Offer, Source
from ecgdl.runs.content import PARTS
from ecgdl.runs.plan import Plan

Manifest = Mapping[str, Any]


@dataclass(eq=False)
class Match:
    """The rows for one experiment.

    Attributes:
        notes: Sentences on the rows that it does not get.
    """

    rows: list[StoredRow] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def find_rows(
    plans: Sequence[Plan], manifests: Sequence[Manifest], sources: Mapping[Any, Sequence[Source]], metric: str
) -> list[Match | None]:
    """The rows of each plan, or None if it has no `reference`. It warns of what a user may want to mend first.

    Args:
        manifests: That of each plan, with its hashes.
        sources: Those of each plan's experiment.
    """
    matcher = _Matcher(manifests)
    matches: list[Match | None] = []
    sentences = []
    for plan, own in zip(plans, manifests, strict=True):
        if not sources[plan.experiment]:
            matches.append(None)
            continue
        match = matcher.match(plan, own, sources[plan.experiment])
        matches.append(match)
        sentences += [*match.notes, other_budget(own, [row.manifest for row in match.rows])]
        unranked = dict.fromkeys(row.manifest["names"]["model"] for row in match.rows if row.ranks is None)
        if unranked and metric == "macro_auc":
            sentences.append(
                f"The stored rows of {some(unranked, 12)} keep counts but not the ranks of each fold's "
                "probabilities, so their macro AUC will have no interval and no paired test. "
                "metric: macro_f1 has both."
            )
    for sentence in dict.fromkeys(filter(None, sentences)):
        warn(sentence)
    return matches


class _Matcher:
    """Finds the rows of a study's experiments. Each row is read once.

    Args:
        manifests: Those of all the study's experiments, with their hashes.
    """

    def __init__(self, manifests: Sequence[Manifest]) -> None:
        self._manifests = manifests
        self._rows: dict[Offer, StoredRow] = {}
        self._differences: dict[tuple[Any, ...], str | None] = {}

    def match(self, plan: Plan, own: Manifest, sources: Sequence[Source]) -> Match:
        """The rows for the experiment that has this plan and this manifest."""
        match = Match()
        for source in sources:
            differences = {offer: self._first_difference(offer, plan, own) for offer in source.offers}
            fitting = [offer for offer in source.offers if differences[offer] is None]
            for offer in fitting:
                is_new = all(row.name != offer.manifest["experiment"] for row in match.rows)
                if is_new and not self._belongs_to_another(offer.manifest, own):
                    match.rows.append(self._row(offer, own))
            unfit = {offer: part for offer, part in differences.items() if part and _is_related(offer.manifest, own)}
            match.notes += _notes(source, own, fitting, unfit)
            match.notes += [f"In {source.title}, {sentence}" for sentence in source.passed_over]
        return match

    def _first_difference(self, offer: Offer, plan: Plan, own: Manifest) -> str | None:
        if hashes := offer.manifest.get("hashes"):
            return next((part for part in PARTS if hashes[part] != own["hashes"][part]), None)
        assert offer.experiment is not None  # every row has hashes
        key = (offer, *own["hashes"].values(), own["names"]["transform"])
        if key not in self._differences:
            self._differences[key] = difference_from(offer.experiment, plan)
        return self._differences[key]

    def _belongs_to_another(self, theirs: Manifest, own: Manifest) -> bool:
        """Whole recordings are the same items however they are cut. If it can, a row goes where it was cut alike."""
        alike = {other["names"]["transform"] for other in self._manifests if other["hashes"] == own["hashes"]}
        return theirs["names"]["transform"] in alike - {own["names"]["transform"]}

    def _row(self, offer: Offer, own: Manifest) -> StoredRow:
        if offer not in self._rows:
            if offer.experiment is None:
                self._rows[offer] = open_row(offer.folder)
            else:
                self._rows[offer] = row_of(offer.experiment, own["hashes"], with_ranks=True)
        return self._rows[offer]


def _is_related(theirs: Manifest, own: Manifest) -> bool:
    """Whether it is for the same dataset and task, by name or by content."""
    same_signals = "hashes" in theirs and theirs["hashes"]["signals"] == own["hashes"]["signals"]
    same_dataset = same_signals or theirs["names"]["dataset"] == own["names"]["dataset"]
    return same_dataset and (theirs["names"]["task"] == own["names"]["task"] or theirs["classes"] == own["classes"])


def _notes(source: Source, own: Manifest, fitting: Sequence[Offer], unfit: Mapping[Offer, str]) -> list[str]:
    """Say why the rows that one would expect are not used. Rows of plainly other settings need no word."""
    names = own["names"]
    if not fitting and not unfit:
        absent = f"{_capital(source.title)} has no stored baseline for {names['dataset']} and the task {names['task']}."
        held = dict.fromkeys("{dataset} ({task})".format(**offer.manifest["names"]) for offer in source.offers)
        return [absent if source.is_bundled or not held else f"{absent} It has {some(held)}."]

    def same_names(offer: Offer) -> int:
        return sum(offer.manifest["names"][axis] == names[axis] for axis in ("transform", "evaluation"))

    if fitting:
        used = {offer.manifest["names"]["model"] for offer in fitting}
        expected = [offer for offer in unfit if same_names(offer) == 2 and offer.manifest["names"]["model"] not in used]
    else:
        nearest = max(map(same_names, unfit))
        expected = [offer for offer in unfit if same_names(offer) == nearest]

    models_by_reason: dict[str, list[str]] = {}
    for offer in expected:
        reason = _reason(unfit[offer], offer.manifest, own)
        models_by_reason.setdefault(reason, []).append(offer.manifest["names"]["model"])
    where = "{dataset}, {task}, {transform}, {evaluation}".format(**names)
    return [
        f"{where}: the baselines in {source.title} ({some(dict.fromkeys(models), 12)}) are not used, since {reason}."
        for reason, models in models_by_reason.items()
    ]


def _reason(part: str, theirs: Manifest, own: Manifest) -> str:
    """Name the first part that differs, with the facts of the two manifests that show how."""
    words, facts_of, otherwise = {
        "data": ("the data differ", _data_facts, "other samples, labels or patients"),
        "signals": ("the data differ", _data_facts, "other samples or record names"),
        "annotations": ("the labels in the data's files differ", lambda _: {}, "the signals are the same"),
        "items": ("the items differ", _item_facts, "other times, labels or patients"),
        "folds": ("the folds differ", _fold_facts, "their settings are the same, but not their members"),
    }[part]
    there, here = facts_of(theirs), facts_of(own)
    details = []
    for name in here:
        if name in there and there[name] != here[name]:
            details.append(f"{name}: {there[name]} there, {here[name]} here")
    return f"{words} ({'; '.join(details[:3]) or otherwise})"


def _data_facts(manifest: Manifest) -> dict[str, str]:
    data = manifest["data"]
    facts = {"records": f"{data['records']:,}", "leads": "+".join(data["leads"])}
    return facts | _setting_facts(manifest["settings"]["dataset"], ignored=("name", "path", "strict", "lead"))


def _item_facts(manifest: Manifest) -> dict[str, str]:
    facts = {"classes": "/".join(manifest["classes"]), "multi_label": str(manifest["multi_label"]).lower()}
    if manifest["unit"] != "recording":
        facts["segmentation"] = manifest["names"]["transform"]
        facts |= _setting_facts(manifest["settings"]["transform"], ignored=("name", "duration_s", "standardise"))
    facts["patients"] = f"{manifest['data']['patients']:,}"
    return facts | {f"items of {name}": f"{amount:,}" for name, amount in manifest["data"]["class_counts"].items()}


def _fold_facts(manifest: Manifest) -> dict[str, str]:
    settings = manifest["settings"]
    scheme_seed = settings["evaluation"].get("seed")
    return {
        "scheme": manifest["names"]["evaluation"],
        "folds": str(manifest["folds"]),
        "train_share": str(settings.get("train_share") or 1),
        **_setting_facts(settings["evaluation"], ignored=("name", "folds", "seed")),
        "seed of the folds": str(settings["seed"] if scheme_seed is None else scheme_seed),
        "segmentation": manifest["names"]["transform"],
    }


def _setting_facts(settings: Mapping[str, Any], ignored: Sequence[str]) -> dict[str, str]:
    facts = {}
    for key, value in settings.items():
        if key not in ignored and not isinstance(value, Mapping):
            facts[key] = some(value, 3) if isinstance(value, list) else str(value).lower()
    return facts


def _capital(title: str) -> str:
    return title.replace("the ", "The ", 1) if title.startswith("the ") else title
