"""Score the Holter model's twins through `predict`, and write the scores of its card.

    python experiments/holter/scores.py [--work results/holter]

build.py must have filled the work folder. The data root must hold the folders that records.py and
new_patients.py name, and nstdb. It takes about three minutes of one core.
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import wfdb
from rhythm_scores import (
    Labelled,
    af_table,
    false_alarm_table,
    new_patient_table,
    short_af_table,
    spliced_table,
    sveb_run_table,
    table,
    ventricular_table,
    vt_episode_table,
)
from trials import SNR_DB, Case, Twins, dataset, final_cases, first_lead, holter_cases, with_noise

from ecgdl import load_model
from ecgdl._support.paths import HOLTER_MODEL
from ecgdl.evaluation.detected_beats import UNSCORED, count_detected_beats
from ecgdl.evaluation.ec57 import score_ec57
from ecgdl.evaluation.metrics import FP, TP
from ecgdl.evaluation.statistics import f1_intervals
from ecgdl.inference import Prediction
from ecgdl.inference.annotations import annotation_bytes
from ecgdl.inference.holter.deciding import episodes_of, in_fibrillation
from ecgdl.inference.holter.labelling import label
from ecgdl.inference.holter.measuring import measure_rhythm
from ecgdl.labels import load_task
from ecgdl.report.formats import NOTHING, Table, interval, number

TASK = load_task("form")
_AF_STATISTICS = {"af_duration": "AF time", "af_episodes": "AF episodes", "af_30s_episodes": "Those of 30 s"}
_OF_BEAT_TABLES = (
    "F1 of all beats together, with a 95% interval from a bootstrap over patients. Missed and false beats count "
    "against the model, also in time that it calls unreadable. Noise is from the second half of its nstdb record, "
    "in both leads, for two minutes in every four. That half of em repeats the half that training had, so ma is "
    "the stricter test.\n"
)


def true_classes(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The annotated beats' samples and classes. A beat outside the three classes is `UNSCORED`."""
    annotation = dataset(case.database).get_annotation(case.record)
    types = dataset(case.database).label_types(annotation.beat_labels)
    indices = [TASK.class_index(types[symbol] or symbol) for symbol in annotation.beat_labels]
    return np.asarray(annotation.beat_samples), np.array([UNSCORED if one is None else one for one in indices])


def counts(case: Case, prediction: Prediction) -> np.ndarray:
    return count_detected_beats(*true_classes(case), prediction.samples, prediction.chosen, case.signal.fs)


def beat_table(title: str, twins: Twins, cases: Sequence[Case]) -> Table:
    trials = {"Both leads": cases, "The first lead": map(first_lead, cases)}
    for noise in ("em", "ma"):
        trials[f"Both, with {noise} at {SNR_DB} dB"] = [with_noise(case, noise) for case in cases]
    rows = []
    for signal, tried in trials.items():
        tallies = np.array([counts(case, twins.predict(case)) for case in tried])
        macro, classes = f1_intervals(tallies[:, None])
        veb = tallies[:, 2].sum(axis=0)
        scores = [*(number(each.value) for each in classes), number(veb[TP] / (veb[TP] + veb[FP]))]
        rows.append([signal, interval(macro.value, macro.low, macro.high), *scores])
    return table(title, ["Signal", "Macro F1", *TASK.classes, "VEB +P"], rows)


def quiet_table(*databases: Sequence[Labelled]) -> Table:
    rows = []
    for title, labelled in zip(("MIT-BIH", "svdb-39"), databases, strict=True):
        quiet = [(case, prediction) for case, prediction in labelled if (true_classes(case)[1] != 0).mean() < 0.01]
        false = sum(counts(case, prediction)[1:, FP].sum() for case, prediction in quiet)
        hours = sum(prediction.n_samples / prediction.fs for _, prediction in quiet) / 3600
        rows.append([title, len(quiet), false, f"{false / hours:.1f}"])
    header = ["Database", "Records", "False ectopic beats", "An hour"]
    return table("False alarms in records with over 99% of normal beats", header, rows)


def mitdb_table(labelled: Sequence[Labelled]) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        for case, prediction in labelled:
            (Path(folder) / f"{case.record}.ecgdl").write_bytes(annotation_bytes(prediction))
        result = score_ec57(dataset("mitdb").folder, folder)
    statistics = {"qrs": "QRS", "veb": "VEB", "sveb": "SVEB", **_AF_STATISTICS}
    note = "From ecgdl score ec57, after the first five minutes and without the paced records."
    return _ec57_table(f"EC57 statistics of {result['records']} records of MIT-BIH", result, statistics, note)


def afdb_table() -> Table:
    with tempfile.TemporaryDirectory() as folder:
        records = list(_episodes_from_times(Path(folder)))
        result = score_ec57(dataset("afdb").folder, folder, records=records, start_s=0)
    note = (
        "Scored from time 0. Its signals were not at hand, so this is the labeller alone, given the times of the "
        "database's detected beats. The command predict also has the waveform."
    )
    return _ec57_table(f"AF in {len(records)} records of afdb, from timing alone", result, _AF_STATISTICS, note)


def _ec57_table(title: str, result: dict[str, Any], statistics: dict[str, str], note: str) -> Table:
    def both_ratios(values: dict[str, Any]) -> str:
        ratios = (values["sensitivity"], values["positive_predictivity"])
        return " / ".join(NOTHING if ratio is None else f"{100 * ratio:.2f}" for ratio in ratios)

    rows = [
        [total.capitalize(), *(both_ratios(result[total][statistic]) for statistic in statistics)]
        for total in ("gross", "average")
    ]
    return table(f"{title}, Se / +P in %", ["Total", *statistics.values()], rows, note)


def _episodes_from_times(folder: Path) -> Iterator[str]:
    """Write rhythm annotations for each record of afdb that has signals, and yield its name."""
    labeller, afdb = load_model().labeller, dataset("afdb").folder
    for header in sorted(afdb.glob("*.hea")):
        if wfdb.rdheader(str(header.with_suffix(""))).n_sig:
            beats = wfdb.rdann(str(header.with_suffix("")), "qrs")
            time_s = np.unique(beats.sample) / beats.fs
            is_inside = in_fibrillation(label(labeller, measure_rhythm(time_s)).fibrillation)
            edges_s = episodes_of(time_s, is_inside, np.zeros(len(time_s) - 1, bool), time_s[-1]).ravel()
            samples, notes = (
                np.rint([0, *edges_s * beats.fs]).astype(int),
                ["(N", *["(AFIB", "(N"] * (len(edges_s) // 2)],
            )
            symbols = ["+"] * len(notes)
            wfdb.wrann(header.stem, "ecgdl", samples, symbols, aux_note=notes, fs=beats.fs, write_dir=str(folder))
            yield header.stem


def sections(twins: Twins) -> Iterator[str]:
    yield "# Scores of the Holter model\n"
    yield (
        "Written by `python experiments/holter/scores.py`. Each recording was labelled from its signal alone, by "
        "networks that had not learnt from its patient.\n"
    )
    yield "## The bundled model, on patients who played no part in any choice\n"
    yield beat_table("Beats of the other 39 records of svdb", twins, list(final_cases())).markdown()
    yield _OF_BEAT_TABLES
    yield afdb_table().markdown()
    yield from twin_sections(twins)


def twin_sections(twins: Twins) -> Iterator[str]:
    yield "## Its [twins](README.md#how-it-was-scored), on patients of whom most played no part\n"
    for make in (ventricular_table, new_patient_table, short_af_table, false_alarm_table):
        yield make(twins).markdown()
    yield "## Its twins, on the records on which the design was chosen\n"
    mitdb, svdb = ([(case, twins.predict(case)) for case in holter_cases(name)] for name in ("mitdb", "svdb"))
    yield beat_table("Beats of svdb-39", twins, [case for case, _ in svdb]).markdown()
    yield quiet_table(mitdb, svdb).markdown()
    yield mitdb_table(mitdb).markdown()
    yield af_table(mitdb).markdown()
    yield vt_episode_table(mitdb, svdb).markdown()
    yield sveb_run_table(mitdb, svdb).markdown()
    yield spliced_table(twins, [case for case, _ in (*mitdb, *svdb)]).markdown()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--work", type=Path, default=Path("results/holter"))
    warnings.simplefilter("ignore")
    texts = []
    for text in sections(Twins(parser.parse_args().work)):
        print(text, flush=True)
        texts.append(text)
    (HOLTER_MODEL / "scores.md").write_text("\n".join(texts), encoding="utf-8")


if __name__ == "__main__":
    main()
