"""Copies of finished folds for Weights & Biases."""

import importlib.util
import math
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from ecgdl._support import checks
from ecgdl.errors import InputError, missing_extra, require, warn

if TYPE_CHECKING:
    from ecgdl.runs.storage import StoredExperiment, StoredFold

_TIMEOUT_S = 30
_PURPOSE = "Tracking with Weights & Biases"


@dataclass(frozen=True, kw_only=True)
class WandB:
    """Log each finished fold as a Weights & Biases run, grouped by experiment.

    Only settings, learning curves and scores are logged: no signal, prediction or patient.

    Attributes:
        entity: The user or team. By default, the client's.
        mode: "offline" writes to the run folder's `wandb/` and sends nothing. By default, the client's own
            setting: `WANDB_MODE`, else online.
    """

    name: ClassVar[str] = "wandb"

    project: str = "ecgdl"
    entity: str | None = None
    mode: Literal["online", "offline"] | None = None
    tags: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[^/\\#?%:]{1,128}", self.project):
            raise InputError(
                f"The W&B project '{self.project}' must have 1 to 128 characters, and none of / \\ # ? % :"
            )
        if self.mode is not None:
            checks.one_of("mode", self.mode, ("online", "offline"))
        if isinstance(self.tags, str):
            object.__setattr__(self, "tags", (self.tags,))
        # Said now, before any training, and without the second that importing it takes.
        if importlib.util.find_spec("wandb") is None:
            raise InputError(missing_extra("wandb", "wandb", _PURPOSE))

    def track(self, experiment: "StoredExperiment", fold: "StoredFold") -> None:
        """Log a fold that is already stored. A failure is a warning, never an error."""
        try:
            self._log(experiment, fold)
        except Exception as error:
            warn(
                f"Fold {fold.index} of {experiment.name} is stored, but was not logged to Weights & Biases: "
                f"{type(error).__name__}: {error}"
            )

    def _log(self, experiment: "StoredExperiment", fold: "StoredFold") -> None:
        wandb, manifest = _client(), experiment.manifest
        summary, history = _summary(experiment, fold), fold.history()
        settings = wandb.Settings(
            silent=True,
            console="off",
            disable_git=True,
            save_code=False,
            # The fold is over, and may have run elsewhere: this machine's load says nothing about it.
            x_disable_stats=True,
            x_disable_meta=True,
            x_save_requirements=False,
            # Nobody may be there to answer a prompt, and the next folds are waiting.
            login_timeout=_TIMEOUT_S,
            init_timeout=_TIMEOUT_S,
            finish_timeout=_TIMEOUT_S,
            finish_timeout_raises=True,
        )
        run = wandb.init(
            project=self.project,
            entity=self.entity,
            mode=self.mode,
            tags=list(self.tags),
            dir=experiment.folder.parents[1],
            group=experiment.name,
            name=f"{experiment.name}-{fold.folder.name}",
            job_type="fold",
            config={
                **_public(manifest["settings"]),
                "fold": fold.index,
                "optimistic": manifest["optimistic"],
            },
            reinit="create_new",  # leaves alone a run that the caller has open
            settings=settings,
        )
        with run:
            for row in history.to_dict("records"):
                run.log(row, step=int(row["epoch"]))
            run.summary.update(summary)


def _client() -> Any:
    # Unless the user says otherwise, the client reports its own errors and usage to its makers.
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    return require("wandb", "wandb", _PURPOSE)


def _public(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings without paths and lists of records, whose names can identify the user and the patients."""
    public = dict(settings)
    for axis in ("dataset", "evaluation"):
        names_no_records = [key for key, value in settings[axis].items() if not isinstance(value, list | dict)]
        public[axis] = {key: value for key, value in settings[axis].items() if key in (*names_no_records, "lead")}
    # A class or a label may have a slash in its name, as AF/AFL has.
    labels = {label for name, types in (settings["task"].get("classes") or {}).items() for label in (name, *types)}
    return _without_paths(public, labels)


def _without_paths(value: Any, labels: Collection[str]) -> Any:
    """A value less every path in it, at any depth. A part of the user's own may keep one under any key."""

    def is_path(item: Any) -> bool:
        return isinstance(item, str) and item not in labels and any(slash in item for slash in "/\\")

    if isinstance(value, dict):
        kept = {key: item for key, item in value.items() if key.rpartition(".")[2] != "path"}
        return {key: _without_paths(item, labels) for key, item in kept.items() if not (is_path(key) or is_path(item))}
    if isinstance(value, list):
        return [_without_paths(item, labels) for item in value if not is_path(item)]
    return value


def _summary(experiment: "StoredExperiment", fold: "StoredFold") -> dict[str, float]:
    from ecgdl.runs.fold_scores import SplitScores, read_split

    facts = fold.info()
    summary = {key: facts[key] for key in ("train_s", "predict_s")}
    summary |= {key: value for key, value in facts["model"].items() if isinstance(value, int | float)}
    for split in ("train", "val", "test"):
        tally, rankings, _ = read_split(experiment.manifest, fold, split)
        if len(tally.patients):
            for metric, name, value in SplitScores.of(tally, rankings).values(experiment.manifest["classes"]):
                if not math.isnan(value):
                    summary["/".join(filter(None, (split, metric, name)))] = value
    return summary
