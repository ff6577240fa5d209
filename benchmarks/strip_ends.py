"""How well a model of beats labels the ends of a strip, where it gets a signal that was partly continued.

    python benchmarks/strip_ends.py FOLDER [--model MODEL]

FOLDER has records of svdb. Each is labelled whole, and then as strips of 30 s. A beat's label in a strip is compared
with the one that it has in the whole record, so no annotation is used.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ecgdl._support.paths import BEAT_MODEL
from ecgdl.datasets import DATASETS
from ecgdl.inference import SegmentModel, load_model
from ecgdl.processing.events import match_events

STRIP_S, STRIP_EVERY_S = 30, 120


def compared_beats(model: SegmentModel, lead_mv: np.ndarray, fs: float) -> list[pd.DataFrame]:
    """For each strip of a record: its beats' labels there and in the whole record, and whether each is near an end."""
    whole = model.predict(lead_mv, fs=fs)
    length, margin = round(STRIP_S * fs), model.transform.duration_s / 2 * fs
    tables = []
    for start in range(length, len(lead_mv) - 2 * length, round(STRIP_EVERY_S * fs)):
        strip = model.predict(lead_mv[start : start + length], fs=fs)
        in_whole, in_strip = match_events(whole.samples, strip.samples + start, fs)
        samples = strip.samples[in_strip]
        is_near_end = (samples < margin) | (samples > length - margin)
        columns = {"whole": whole.labels[in_whole], "strip": strip.labels[in_strip], "is_near_end": is_near_end}
        tables.append(pd.DataFrame(columns))
    return tables


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", type=Path, default=BEAT_MODEL, help="by default, the bundled one-lead beat model")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    model, svdb = load_model(options.model), DATASETS["svdb"](path=options.folder)
    tables = []
    for record in svdb.records():
        signal = svdb.get_signal(record)
        tables += compared_beats(model, signal.signal_mv[:, 0], signal.fs)
    beats = pd.concat(tables)

    print("| Beats of a strip | N in the whole record | Still N | Ectopic in the whole record | Of the same class |")
    print("|---|--:|--:|--:|--:|")
    for place, group in (("Near an end", beats[beats.is_near_end]), ("Further in", beats[~beats.is_near_end])):
        cells = [place]
        for kind in (group[group.whole == "N"], group[group.whole != "N"]):
            cells += [f"{len(kind):,}", f"{(kind.strip == kind.whole).mean():.1%}"]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
