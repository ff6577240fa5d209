"""Joining experiments into entries, and naming each by what tells it from the others."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from string import ascii_lowercase
from typing import Any

from ecgdl._support.paths import without_paths
from ecgdl.models.training.recorded_noise import without_defaults
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.scores import Scores
from ecgdl.report.settings import train_share, used_settings
from ecgdl.runs.storage import DEFAULT_METRIC, StoredExperiment, with_variants

_LONGEST_VARIANT = 16


def entries_of(scores: Sequence[Scores], metric: str = DEFAULT_METRIC) -> list[Entry]:
    """Join the experiments that differ in their seed alone, and name what tells the others apart."""
    families = []
    for runs in grouped(scores, lambda run: run.stored.manifest["family"]).values():
        seeds = Counter(run.stored.manifest["settings"]["seed"] for run in runs)
        # Two results for one seed: something that the manifests do not show has changed.
        families += [[run] for run in runs] if max(seeds.values()) > 1 else [runs]
    variants = _variant_names([runs[0].stored for runs in families])
    return [Entry(tuple(runs), variants[runs[0].name], metric) for runs in families]


def stored_entries(scores: Sequence[Scores], metric: str) -> list[Entry]:
    """The entries of stored rows that stand beside a run's own. The variant of each says that it is stored."""
    entries = []
    for same_setting in grouped(scores, lambda run: tuple({**Entry((run,)).names, "model": ""}.values())).values():
        named = []
        for entry in entries_of(same_setting, metric):
            own_transform = entry.manifest["names"]["transform"]
            words = ["stored", "" if own_transform == entry.transform else own_transform, entry.variant]
            named.append(replace(entry, variant=", ".join(filter(None, words))))
        # Rows whose dataset or task had another name can still be alike in all that a variant shows.
        uses = Counter(entry.label for entry in named)
        for entry in named:
            is_twin = uses[entry.label] > 1
            entries.append(replace(entry, variant=f"{entry.variant} {entry.runs[0].name[-6:]}") if is_twin else entry)
    return entries


def short_names(entries: Sequence[Entry]) -> dict[str, str]:
    """For print, such as "cnn (a)" for each model whose variant is long."""
    names = {}
    long = [entry for entry in entries if len(entry.variant.removeprefix("stored, ")) > _LONGEST_VARIANT]
    for model, group in grouped(long, lambda entry: entry.names["model"]).items():
        for index, (name, (entry, *_)) in enumerate(grouped(group, lambda entry: entry.model).items()):
            letter = ascii_lowercase[index] if index < len(ascii_lowercase) else index + 1
            names[name] = f"{model} ({'stored, ' if entry.row else ''}{letter})"
    return names


def _variant_names(experiments: Sequence[StoredExperiment]) -> dict[str, str]:
    """What tells each experiment from the others, by its name. A model keeps one name at every share."""
    curves = []
    for alike in grouped(experiments, _apart_from_share).values():
        shares = {train_share(stored.manifest) for stored in alike}
        # Two results for one share: something that the settings do not show has changed.
        curves += [alike] if len(shares) == len(alike) else [[stored] for stored in alike]
    firsts = []
    for first, *_ in curves:
        firsts.append(replace(first, manifest={**first.manifest, "settings": _naming_settings(first)}))
    named = zip(curves, with_variants(firsts), strict=True)
    return {stored.name: first.variant for curve, first in named for stored in curve}


def _apart_from_share(stored: StoredExperiment) -> str:
    manifest = stored.manifest
    code = [manifest["model_code"], manifest.get("observed")]
    parts = [manifest["names"], _naming_settings(stored), manifest["data"]["fingerprint"], code]
    return json.dumps(parts, sort_keys=True)


def _naming_settings(stored: StoredExperiment) -> dict[str, Any]:
    """The settings that a variant may be named by."""
    settings = {**without_paths(used_settings(stored.manifest)), "seed": 0}
    settings.pop("train_share", None)
    if augment := settings["training"].get("augment"):
        settings["training"] = {**settings["training"], "augment": without_defaults(augment)}
    return settings
