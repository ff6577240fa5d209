"""The PhysioNet/CinC Challenge 2017: atrial fibrillation in short single-lead recordings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ecgdl.evaluation.challenges.base import Challenge, RecordScore, record_score
from ecgdl.evaluation.challenges.record_files import reference_file, score_record_files

# The classes of the bundled task, in the order of the challenge's own codes.
CINC2017_CLASSES = ("SINUS", "AF", "OTHR", "NOISE")


class CinC2017Challenge(Challenge):
    """One of four classes for each record. Noise is not scored."""

    name = "cinc2017"

    def score_files(self, reference: Path, answers: Path) -> dict[str, Any]:
        def score(labels: list[list[str]], answered: list[str | None]) -> RecordScore:
            return cinc2017_score([first for first, *_ in labels], answered)

        reference = reference_file(reference, ("REFERENCE-v3.csv", "REFERENCE.csv"))
        codes = dict(zip("NAO~", CINC2017_CLASSES, strict=True))
        return score_record_files(reference, answers, codes, 1, score)

    def applies_to(self, manifest: Mapping[str, Any]) -> bool:
        has_its_classes = set(manifest["classes"]) == set(CINC2017_CLASSES)
        return manifest["unit"] == "recording" and has_its_classes and not manifest["multi_label"]

    def columns(self, manifest: Mapping[str, Any], test_rows: pd.DataFrame) -> dict[str, float]:
        return {"cinc2017_score": cinc2017_score(test_rows["label"].tolist(), test_rows["predicted"].tolist()).score}


def cinc2017_score(reference: Sequence[str], answers: Sequence[str | None]) -> RecordScore:
    """The mean F1 of SINUS, AF and OTHR. Each list has a class for each record; None is a missing answer."""
    return record_score([[label] for label in reference], answers, CINC2017_CLASSES, 3, {})
