"""What a fold's model costs, by its fold.json."""

from collections.abc import Mapping, Sequence
from typing import Any


def segment_ms(facts: Mapping[str, Any], scored: Sequence[str]) -> float:
    """The milliseconds for one segment: as timed, or else the mean over the `scored` splits that it predicted."""
    if "segment_ms" in facts:
        return facts["segment_ms"]
    return 1000 * facts["predict_s"] / sum(facts["segments"][split] for split in scored)


def total_cost(members: Sequence[Mapping[str, Any]], scored: Sequence[str]) -> dict[str, Any]:
    """The facts of several models together. A count is left out unless each of them has it."""
    total: dict[str, Any] = {
        key: round(sum(facts[key] for facts in members), 3) for key in ("train_s", "compile_s", "predict_s")
    }
    total["segment_ms"] = sum(segment_ms(facts, scored) for facts in members)
    counts = {key: [facts["model"].get(key) for facts in members] for key in ("parameters", "operations")}
    total["model"] = {key: sum(each) for key, each in counts.items() if all(isinstance(n, int) for n in each)}
    return total
