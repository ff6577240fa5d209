"""How much training a network was allowed. Of two networks, the one with more may lead for that reason alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

BUDGET_SETTINGS = ("epochs", "max_segments_per_epoch", "crops_per_record")


class Budget(NamedTuple):
    """The most epochs, what limits the size of each, and the candidates that each fold chose from."""

    epochs: int | str
    segments: int | str | None
    crops: int | str | None
    trials: int

    def __str__(self) -> str:
        epochs = "1 epoch" if self.epochs == 1 else f"{self.epochs} epochs"
        sizes = []
        if self.crops:
            sizes.append("1 crop of each recording" if self.crops == 1 else f"{self.crops} crops of each recording")
        if self.segments:
            amount = f"at most {self.segments:,}" if isinstance(self.segments, int) else self.segments
            sizes.append(f"{amount} segments")
        trials = f", for each of {self.trials:,} trials" if self.trials > 1 else ""
        return f"{epochs} of {' and '.join(sizes) or 'all segments'}{trials}"


def budget_of(manifest: Mapping[str, Any]) -> Budget | None:
    """None unless ecgdl's own loop trained the model."""
    if manifest["engine"] is None or manifest["model"]["own_fit"]:
        return None
    settings = manifest["settings"]
    tuned = settings.get("tune") or {}
    epochs, segments, crops = (
        "a tuned number of" if f"training.{key}" in tuned else settings["training"].get(key) for key in BUDGET_SETTINGS
    )
    return Budget(epochs, segments, crops, manifest.get("trials") or 1)


def other_budget(own: Mapping[str, Any], rows: list[Mapping[str, Any]]) -> str | None:
    """A sentence, if a run's network had another budget than some of the stored ones. All are manifests."""
    budget = budget_of(own)
    models_by_budget: dict[Budget, list[str]] = {}
    for row in rows:
        theirs = budget_of(row)
        if budget and theirs and theirs != budget:
            models_by_budget.setdefault(theirs, []).append(row["names"]["model"])
    if not models_by_budget:
        return None
    others = [f"{theirs} for {', '.join(dict.fromkeys(models))}" for theirs, models in models_by_budget.items()]
    return (
        f"The budget of {own['names']['model']} is {budget}, but that of the stored baselines is {'; '.join(others)}. "
        "A model may be ahead only because it trained more."
    )
