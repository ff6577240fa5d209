"""What a report says of stored rows: their recipe, budget, version and machine."""

from collections.abc import Iterator, Sequence
from typing import Any

from ecgdl.reference.budget import BUDGET_SETTINGS, budget_of, other_budget
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.formats import Advice, listed
from ecgdl.report.settings import other_settings, value_text

# Settings of a transform that change what a model does with the items, and not the items themselves.
_USUAL_INPUT = {"standardise": True, "aggregate": "vote"}


def recipe_text(entry: Entry) -> str:
    """The settings that trained it, apart from its budget, as a config spells them."""
    return ", ".join(_recipe_parts(entry))


def _recipe_parts(entry: Entry) -> list[str]:
    """Such as ["batch_size: 64", "schedule: one-cycle"]."""
    settings = entry.settings
    if entry.baseline:
        return ["none"]
    if entry.trained_elsewhere:
        return ["unknown"]
    recipe = {key: value for key, value in settings["model"].items() if key not in ("name", "path")}
    if entry.has_epochs:
        recipe |= {key: value for key, value in settings["training"].items() if key not in BUDGET_SETTINGS}
    elif entry.takes_class_weights:
        recipe["class_weights"] = settings["training"].get("class_weights")
    parts = []
    for key, value in recipe.items():
        if isinstance(value, dict) and value:
            parts.append(f"{key}: {_part_text(value)}")
        elif value not in (None, [], {}):
            parts.append(f"{key}: {value_text(value)}")
    if steps := settings["preprocess"]:
        parts.append(f"preprocess: {' then '.join(map(_part_text, steps))}")
    for key, usual in _USUAL_INPUT.items():
        if (value := settings["transform"].get(key, usual)) != usual:
            parts.append(f"{key}: {str(value).lower()}")
    return parts


def budget_text(entry: Entry) -> str:
    """Such as "8 epochs of at most 20,000 segments"; nothing for a model that is not trained by epochs."""
    return str(budget_of(entry.manifest) or "")


def versions_of(entries: Sequence[Entry]) -> str:
    """The releases of ecgdl that trained these entries."""
    return listed([run.stored.manifest["versions"]["ecgdl"] for entry in entries for run in entry.runs])


def machine_text(entry: Entry) -> str:
    """Such as "AMD EPYC, 2 cores, jax"."""
    hardware, engine = entry.manifest["hardware"], entry.manifest["engine"] or {}
    cores = f"{hardware['cores']} cores" if hardware.get("cores") else None
    device = "GPU" if engine.get("device") == "gpu" else None
    return ", ".join(filter(None, [hardware.get("processor"), cores, engine.get("backend"), device]))


def stored_columns(entry: Entry) -> dict[str, Any]:
    """The columns of a CSV file that tell stored rows from this run's, and say how each was trained."""
    return {
        "stored": entry.row is not None,
        "recipe": recipe_text(entry),
        "budget": budget_text(entry),
        "version": versions_of([entry]),
    }


def stored_summary(entry: Entry) -> str:
    """A stored row's version, budget and recipe in one cell; nothing for an experiment of this run."""
    if not entry.row:
        return ""
    facts = [f"ecgdl {versions_of([entry])}", budget_text(entry), "" if entry.baseline else recipe_text(entry)]
    return f"stored ({'; '.join(filter(None, facts))})"


def stored_caption(entries: Sequence[Entry]) -> str:
    """The versions and budgets of the stored rows, for a figure; nothing if there are none."""
    stored = [entry for entry in entries if entry.row]
    if not stored:
        return ""
    budgets = listed(list(filter(None, map(budget_text, stored))), "; ")
    facts = ", ".join(filter(None, [f"ecgdl {versions_of(stored)}", budgets]))
    return f"stored rows: {facts} (recipes in tables/{entries[0].metric})"


def stored_note(entries: Sequence[Entry], recipes_follow: bool = False) -> str:
    """The footnote of a table that has stored rows. It says where their recipes are, unless those follow it."""
    stored = [entry for entry in entries if entry.row]
    by_budget = grouped([entry for entry in stored if budget_text(entry)], budget_text)
    budgets = list(by_budget)
    if len(budgets) > 1:
        budgets = [f"{budget} for {_models(group)}" for budget, group in by_budget.items()]
    with_budget = f", with a budget of {listed(budgets, '; ')}" if budgets else ""
    note = f"Stored: trained earlier, by ecgdl {versions_of(stored)}{with_budget}."
    return note if recipes_follow else Advice(f"The recipes are under the table {entries[0].metric}.", note)


def recipe_notes(entries: Sequence[Entry]) -> list[str]:
    """A footnote for each recipe of a stored row. What the networks' recipes share is said once."""
    stored = [entry for entry in entries if entry.row and not entry.baseline]
    several_settings = len({(entry.block, entry.arena) for entry in stored}) > 1
    recipes_of_model = grouped(stored, lambda entry: entry.model)
    shared = _shared_parts([entry for entry in stored if entry.has_epochs])
    notes = [f"Every stored network's recipe has {', '.join(shared)}."] if shared else []
    for recipe, group in grouped(stored, recipe_text).items():
        names = []
        for entry in group:
            is_its_only = all(recipe_text(other) == recipe for other in recipes_of_model[entry.model])
            names.append(entry.title if several_settings and not is_its_only else entry.model)
        if shared and group[0].has_epochs:
            own = [part for part in _recipe_parts(group[0]) if part not in shared]
            notes.append(f"Recipe of {listed(names)}, besides that: {', '.join(own) or 'nothing'}.")
        else:
            notes.append(f"Recipe of {listed(names)}: {recipe}.")
    return notes


def _shared_parts(networks: Sequence[Entry]) -> list[str]:
    """What all of several different recipes have. A lone recipe is written whole, and so shares nothing."""
    recipes = [_recipe_parts(group[0]) for group in grouped(networks, recipe_text).values()]
    if len(recipes) < 2:
        return []
    return [part for part in recipes[0] if all(part in other for other in recipes)]


def other_budgets(entries: Sequence[Entry]) -> Iterator[str]:
    """A sentence for each network of this run that had another budget than stored ones beside it."""
    for rivals in grouped(entries, lambda entry: (entry.block, entry.arena)).values():
        rows = [entry.manifest for entry in rivals if entry.row]
        for entry in rivals:
            if not entry.row and (sentence := other_budget(entry.manifest, rows)):
                yield sentence


def methods_sentence(entries: Sequence[Entry]) -> str:
    """Which results this run did not make; nothing if it made all, or none."""
    stored = [entry for entry in entries if entry.row]
    if len(stored) in (0, len(entries)):
        return ""
    machines = listed(list(filter(None, map(machine_text, stored))), "; ")
    where = f" ({machines})" if machines else ""
    return (
        f"The results of {_models(stored)} were not made in this run: they are stored results of ecgdl "
        f"{versions_of(stored)}{where}, whose data, items and folds were found by hash to be those of this run."
    )


def _models(entries: Sequence[Entry]) -> str:
    return listed([entry.model for entry in entries])


def _part_text(settings: dict[str, Any]) -> str:
    """Such as "adamw (beta_1: 0.8)"."""
    return f"{settings.get('name', '')}{other_settings(settings)}".strip()
