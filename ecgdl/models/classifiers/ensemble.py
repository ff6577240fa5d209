"""Several models, or several seeds of one, as one model."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ecgdl._own_code.values import digest
from ecgdl._support import checks
from ecgdl.errors import EcgdlError, InputError
from ecgdl.models.base import Classifier, FitSetup, Model
from ecgdl.models.inputs import Examples

_MOST_SEEDS = 100


class Ensemble(Classifier):
    """The mean of its members' probabilities. Each member is an experiment of its own, on the same folds.

    So a member keeps its own rate and recipe, and one that the study also lists is trained once.

    Args:
        of: The members. One that is listed again gets another seed.
        seeds: How many seeds each member is trained with.
        label: The name in tables.
    """

    name = "ensemble"
    title = "Ensemble"
    _ecgdl_kind = "ensemble"

    def __init__(self, of: Sequence[Classifier], *, seeds: int = 1, label: str | None = None) -> None:
        checks.whole_number("seeds", seeds, most=_MOST_SEEDS)
        self._members: list[Any] = list(of) if isinstance(of, list | tuple) else [of]
        self._seeds, self.name = seeds, label or type(self).name
        if len(self._members) * seeds < 2:
            raise InputError("An ensemble needs two members or more: list more models in `of`, or give `seeds`.")
        if any(isinstance(member, Ensemble) for member in self._members):
            raise InputError("A member of an ensemble is itself one. List all the models in one `of`.")

    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        raise EcgdlError("An ensemble is not fitted: a study trains its members, and takes the mean of their answers.")

    def seeded_members(self, seed: int) -> list[tuple[Classifier, int]]:
        """Each member with its seed. The ensembles of two seeds have no member in common."""
        kinds = [_kind_of(member) for member in self._members]
        copies, taken, seeded = Counter(kinds), Counter[str](), []
        for member, kind in zip(self._members, kinds, strict=True):
            for _ in range(self._seeds):
                seeded.append((member, (seed * copies[kind] * self._seeds + taken[kind]) % 2**32))
                taken[kind] += 1
        return seeded

    def _ecgdl_settings(self) -> dict[str, Any]:
        # The members' own settings reach its hash through theirs.
        return {"name": self.name, "of": [member.name for member in self._members], "seeds": self._seeds}

    def _ecgdl_tunable(self) -> list[str]:
        return list(dict.fromkeys(key for member in self._members for key in member._ecgdl_tunable()))

    def _ecgdl_with_settings(self, changes: Mapping[str, Any]) -> "Ensemble":
        return Ensemble(**{"of": self._members, "seeds": self._seeds, "label": self.name, **changes})

    def with_members(self, build: Callable[[Any], Classifier]) -> "Ensemble":
        """With each member built, since Python may give them as a config does, by name."""
        return self._ecgdl_with_settings({"of": [build(member) for member in self._members]})


def _kind_of(member: Classifier) -> str:
    return digest([member._ecgdl_settings(), member.fs])
