"""Score the Holter model's twins through `predict`, beside release 0.2.0, and write the scores of its card.

    python experiments/holter/scores.py RELEASE [--work results/holter]

RELEASE is a checkout of release 0.2.0, and build.py must have filled the work folder. Each recording is labelled by the
twin that was trained without its patient. Every choice was made on group 0, so the other two are also scored alone.
"""

import argparse
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import wfdb
from trials import SNR_DB, Case, Labels, dataset, healthy_cases, holter_cases, release_labels, twin

from ecgdl import load_model
from ecgdl._support.paths import HOLTER_MODEL
from ecgdl.evaluation.detected_beats import UNSCORED, count_detected_beats
from ecgdl.evaluation.ec57 import score_ec57
from ecgdl.evaluation.metrics import FP, TP
from ecgdl.evaluation.statistics import f1_intervals
from ecgdl.inference.holter.deciding import episodes_of, in_fibrillation
from ecgdl.inference.holter.labelling import label
from ecgdl.inference.holter.measuring import measure_rhythm
from ecgdl.labels import load_task
from ecgdl.processing.events import match_events
from ecgdl.report.formats import NOTHING, Cell, Table, interval, number

TASK = load_task("form")
RELEASE, PRESENT = "0.2.0", "This model"
_PACED = ("102", "104", "107", "217")
_ALMOST_NO_ECTOPY = 0.001


class Trial(NamedTuple):
    """One model under one noise: each record's `counts`, and its share of unreadable time."""

    noise: str
    model: str
    tallies: np.ndarray
    lost: np.ndarray


def true_classes(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The annotated beats' samples and classes. A beat outside the three classes is `UNSCORED`."""
    annotation = dataset(case.database).get_annotation(case.record)
    types = dataset(case.database).label_types(annotation.beat_labels)
    indices = [TASK.class_index(types[symbol] or symbol) for symbol in annotation.beat_labels]
    return np.asarray(annotation.beat_samples), np.array([UNSCORED if one is None else one for one in indices])


def counts(case: Case, labels: Labels) -> np.ndarray:
    answers = labels.classes[:, None] == np.arange(len(TASK.classes))
    return count_detected_beats(*true_classes(case), labels.samples, answers, case.signal.fs)


class Scorer:
    """Makes the tables."""

    def __init__(self, release: Path, work: Path) -> None:
        self.release, self.work = release, work

    def both(self, name: str, cases: list[Case]) -> dict[str, list[Labels]]:
        return {
            RELEASE: release_labels(self.release, cases, self.work / f"release-{name}.npz"),
            PRESENT: self.present(cases),
        }

    def present(self, cases: Sequence[Case], **options: Any) -> list[Labels]:
        return [Labels.of(twin(self.work, case.group).predict(case.signal, **options)) for case in cases]

    def svdb_tables(self) -> list[Table]:
        """One of the patients who played no part in any choice, and one of all."""
        trials = []
        for noise in (None, "em", "ma"):
            cases = list(holter_cases("svdb", noise))
            answers = self.both(f"svdb-{noise or 'clean'}", cases)
            if noise != "ma":
                answers[f"{PRESENT}, first lead alone"] = self.present(cases, lead=cases[0].signal.leads[0])
            for model, labels in answers.items():
                tallies = np.array(list(map(counts, cases, labels)))
                lost = np.array([each.unreadable_samples for each in labels]) / len(cases[0].signal.signal_mv)
                trials.append(Trial(f"{noise} at {SNR_DB} dB" if noise else "None", model, tallies, lost))
        unseen = np.array([case.group != 0 for case in cases])
        notes = [
            "F1 of all beats together, with a 95% interval from a bootstrap over patients. Missed, unlabelled and "
            "false beats count against a model, also in time that it calls unreadable. Beats outside the three "
            "classes are not scored. Release 0.2.0 reads the first lead.",
            "Noise is from the second half of its nstdb record, in both leads, for two minutes in every four. That "
            "half of em repeats the half that training had, so the rows for ma are the stricter test.",
        ]
        return [
            _beat_table(
                f"The {unseen.sum()} patients of svdb-39 who played no part in any choice", trials, unseen, notes
            ),
            _beat_table(
                "All 39, with the 13 on whom choices were made",
                trials,
                np.ones(len(cases), bool),
                ["The notes above hold here too."],
            ),
        ]

    def false_alarm_table(self) -> Table:
        quiet = [case for name in ("mitdb", "svdb") for case in holter_cases(name) if _has_almost_no_ectopy(case)]
        (noisy_118,) = (case for case in holter_cases("mitdb", "em") if case.record == "118")
        trials: list[tuple[str, str, list[Case], Callable[[Case, Labels], int]]] = [
            ("quiet", "MIT-BIH, under 1 ectopic beat in 1,000", quiet, _false_ectopic),
            ("ptbxl", "PTB-XL, normal, 10 s", list(healthy_cases("ptbxl")), _ectopic),
            ("cinc2017", "CinC 2017, normal, handheld", list(healthy_cases("cinc2017")), _ectopic),
            ("118", f"MIT-BIH 118 with em at {SNR_DB} dB", [noisy_118], _false_ectopic),
        ]
        rows = []
        for name, title, cases, false_beats in trials:
            for model, labels in self.both(name, cases).items():
                pairs = [(case, each) for case, each in zip(cases, labels, strict=True) if case.group != 0]
                hours = sum(len(case.signal.signal_mv) / case.signal.fs for case, _ in pairs) / 3600
                lost_hours = sum(each.unreadable_samples / case.signal.fs for case, each in pairs) / 3600
                total, with_af = sum(false_beats(*pair) for pair in pairs), sum(each.episodes > 0 for _, each in pairs)
                texts = [
                    f"{len(pairs)} ({hours:.1f} h)",
                    str(total),
                    f"{total / hours:.1f}",
                    f"{lost_hours / hours:.1%}",
                ]
                rows.append([title, model, *map(Cell, [*texts, str(with_af) if model == PRESENT else NOTHING])])
        notes = [
            "Only patients who played no part in any choice. The quiet records are "
            f"{', '.join(case.record for case in quiet if case.group != 0)}. Release 0.2.0 was trained on most of "
            "MIT-BIH, which favours it there. The noise em favours this model, as above.",
            "The strips have no beat labels, so every ectopic beat in them counts as false, though some may be true. "
            "CinC 2017 names no patients, so one person may be in two groups.",
        ]
        header = ["Recordings", "Model", "How many", "False ectopic beats", "An hour", "Unreadable", "With false AF"]
        return Table("false", "False alarms", header, rows, pd.DataFrame(), notes)

    def ec57_tables(self) -> list[Table]:
        with tempfile.TemporaryDirectory() as on_mitdb, tempfile.TemporaryDirectory() as on_afdb:
            unseen = []
            for case in holter_cases("mitdb"):
                twin(self.work, case.group).predict(dataset("mitdb").folder / case.record).write(on_mitdb)
                if case.group != 0 and case.record not in _PACED:
                    unseen.append(case.record)
            whole = score_ec57(dataset("mitdb").folder, on_mitdb)
            results = {
                f"MIT-BIH, {whole['records']} records": whole,
                f"The {len(unseen)} outside group 0": score_ec57(dataset("mitdb").folder, on_mitdb, records=unseen),
            }
            records = list(_episodes_from_times(Path(on_afdb)))
            afdb = score_ec57(dataset("afdb").folder, on_afdb, records=records, start_s=0)
        beats = {"qrs": "QRS", "veb": "VEB", "sveb": "SVEB"}
        episodes = {"af_duration": "Duration", "af_episodes": "Episodes", "af_30s_episodes": "Episodes of 30 s"}
        beat_note = (
            "From ecgdl score ec57, after the first five minutes and without the paced records. "
            "The model called {unreadable_s:.0f} s of {scored_s:,.0f} s unreadable.".format(**whole["gross"])
        )
        af_note = (
            "afdb is scored from time 0, and no model was trained on it. Its signals were not at hand, so the bundled "
            "labeller got only the times of the database's detected beats. The command predict also has the "
            "beats' shapes."
        )
        with_afdb = {**results, f"afdb, {len(records)} records, times alone": afdb}
        return [
            _ec57_table("EC57 beat statistics, Se / +P in %", results, beats, beat_note),
            _ec57_table("EC57 statistics of atrial fibrillation, Se / +P in %", with_afdb, episodes, af_note),
        ]


def _has_almost_no_ectopy(case: Case) -> bool:
    return case.record not in _PACED and (true_classes(case)[1] > 0).mean() < _ALMOST_NO_ECTOPY


def _false_ectopic(case: Case, labels: Labels) -> int:
    """Answers of SVEB or VEB for a normal beat, or where there is no beat."""
    samples, truth = true_classes(case)
    found, matched = match_events(samples, labels.samples, case.signal.fs)
    return _ectopic(case, labels) - int(((labels.classes[matched] > 0) & (truth[found] != 0)).sum())


def _ectopic(case: Case, labels: Labels) -> int:
    return int((labels.classes > 0).sum())


def _beat_table(title: str, trials: Sequence[Trial], chosen: np.ndarray, notes: list[str]) -> Table:
    rows = []
    for noise, model, tallies, lost in trials:
        macro, classes = f1_intervals(tallies[chosen][:, None])
        veb = tallies[chosen, 2].sum(axis=0)
        texts = [interval(macro.value, macro.low, macro.high), *(number(each.value) for each in classes)]
        texts += [number(veb[TP] / (veb[TP] + veb[FP])), f"{lost[chosen].mean():.2%}"]
        rows.append([noise, model, *map(Cell, texts)])
    header = ["Noise", "Model", "Macro F1", *TASK.classes, "VEB +P", "Unreadable"]
    return Table("beats", title, header, rows, pd.DataFrame(), notes)


def _ec57_table(title: str, results: dict[str, Any], statistics: dict[str, str], note: str) -> Table:
    def both_ratios(values: dict[str, Any]) -> Cell:
        ratios = (values["sensitivity"], values["positive_predictivity"])
        return Cell(" / ".join(NOTHING if ratio is None else f"{100 * ratio:.2f}" for ratio in ratios))

    rows = [
        [name, total.capitalize(), *(both_ratios(result[total][statistic]) for statistic in statistics)]
        for name, result in results.items()
        for total in ("gross", "average")
    ]
    return Table("ec57", title, ["Records", "Total", *statistics.values()], rows, pd.DataFrame(), [note])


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path)
    parser.add_argument("--work", type=Path, default=Path("results/holter"))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    scorer = Scorer(options.release.resolve(), options.work)
    tables = [*scorer.svdb_tables(), scorer.false_alarm_table(), *scorer.ec57_tables()]
    head = [
        "# Scores of the Holter model\n",
        "Written by `python experiments/holter/scores.py`. Each recording was labelled from its signal alone, by a "
        "[twin](README.md#how-it-was-scored) that was not trained on its patient.\n",
    ]
    text = "\n".join([*head, *(table.markdown() for table in tables)])
    (HOLTER_MODEL / "scores.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main()
