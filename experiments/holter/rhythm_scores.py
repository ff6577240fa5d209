"""The tables of scores.py that are about rhythms and false alarms."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import new_patients
import numpy as np
import pandas as pd
import wfdb
from beat_labels import NORMAL, SVEB, VEB, allowed_of_symbols
from records import FIBRILLATING, rhythm_spans, vfdb_groups
from splicing import clear_beats, replayed, smooth_rise
from trials import Case, Twins, dataset, handheld_cases, noise_alone

from ecgdl.datasets import Signal
from ecgdl.inference import Prediction
from ecgdl.inference.holter.sudden import came_suddenly, in_smooth_rise
from ecgdl.inference.rhythm import AFIB, AFL, SVT, VF, VT
from ecgdl.processing.gaps import overlaps, true_spans, within
from ecgdl.report.formats import Cell, Table

Labelled = tuple[Case, Prediction]

# The records that were looked at while the rules for VT and VF were designed, besides those of group 0.
CHOSEN_ON = ("418", "422", "426", "430", "609", "614", "207", "223", "232")
_UNSEEN_GROUPS = (1, 2)
_FUSION = NORMAL | VEB
_TALLIED = ("SVEB", "VEB", AFIB, AFL, SVT, VT, VF, "Paced")
_STRIPS, _PATIENTS = 80, 50  # of each kind, at most


def table(title: str, header: list[str], rows: Sequence[Sequence[object]], *notes: str) -> Table:
    cells = [[first, *(Cell(str(value)) for value in others)] for first, *others in rows]
    return Table("scores", title, header, cells, pd.DataFrame(), list(notes))


def _spans_s(prediction: Prediction, labels: Collection[str]) -> np.ndarray:
    return np.reshape([(each.start_s, each.end_s) for each in prediction.episodes if each.label in labels], (-1, 2))


def _played_no_part(case: Case) -> bool:
    return case.group != 0 and case.record not in CHOSEN_ON


def ventricular_table(twins: Twins) -> Table:
    seconds = {}
    for path, group in vfdb_groups().items():
        record = wfdb.rdrecord(str(path))
        prediction = twins.predict(Case("vfdb", path.name, group, Signal(record.p_signal, record.fs, ("I", "II"))))
        time_s = np.arange(0, record.sig_len / record.fs, 0.1)
        spans_s = [rhythm_spans(path, notes) for notes in ([VT, *FIBRILLATING], ["NOISE"])]
        is_true, is_noise, is_called = (
            within(each, time_s, time_s) for each in (*spans_s, _spans_s(prediction, [VT, VF]))
        )
        seconds[path.name] = np.sum([is_true, is_true & is_called, is_called, is_called & is_noise], axis=1) / 10
    unseen = [name for name in seconds if name not in CHOSEN_ON]
    sets = {f"The {len(unseen)} that played no part in any choice": unseen, f"All {len(seconds)}": list(seconds)}
    rows = []
    for title, names in (sets | {name: [name] for name in unseen}).items():
        true, found, called, in_noise = sum(seconds[name] for name in names)
        ratios = [found / whole if whole else 0 for whole in (true, called, called - in_noise)]
        rows.append([title, f"{true:,.0f} s", f"{called:,.0f} s", *(f"{ratio:.3f}" for ratio in ratios)])
    header = ["Records", "Annotated", "Reported", "Se", "+P", "+P outside noise"]
    note = (
        "The design was chosen on the other six, so the row of all eleven is no test on new patients. "
        "Where its annotators marked noise, they gave no rhythm. The last column leaves that time out."
    )
    return table("Time in VT or VF, in vfdb-11", header, rows, note)


def _tally_table(title: str, header: list[str], twins: Twins, kinds: Mapping[str, Iterable[Case]], note: str) -> Table:
    """How many recordings of each kind get each of `_TALLIED`. `header` names the first two columns."""
    rows = []
    for kind, cases in kinds.items():
        predictions, counts = [twins.predict(case) for case in cases], Counter()
        for prediction in predictions:
            counts.update({*prediction.labels, *(episode.label for episode in prediction.episodes)})
            counts["Paced"] += bool(prediction.looks_paced)
        hours = sum(prediction.n_samples / prediction.fs for prediction in predictions) / 3600
        ectopic = sum((prediction.labels != "N").sum() for prediction in predictions)
        rows.append([kind, len(predictions), *(counts[name] for name in _TALLIED), f"{ectopic / hours:,.0f}"])
    return table(title, [*header, *_TALLIED, "Ectopic beats an hour"], rows, note)


def new_patient_table(twins: Twins) -> Table:
    titles = {
        "STACH": "Sinus tachycardia",
        "CLBBB": "Left bundle branch block",
        "PAC": "Atrial premature beats",
        "PVC": "Ventricular premature beats",
        "AFIB": "Atrial fibrillation",
        "AFLT": "Atrial flutter",
        "PACE": "Pacemaker",
    }
    kinds = {"Normal": new_patients.strips(new_patients.NORMAL, _UNSEEN_GROUPS, 4 * _STRIPS)}
    kinds |= {title: new_patients.strips(statement, _UNSEEN_GROUPS, _STRIPS) for statement, title in titles.items()}
    note = (
        "Leads II and V1, of patients who played no part in any choice. The database's statement is about the "
        "whole strip, which may hold other findings too."
    )
    return _tally_table(
        "How many strips of 10 s from PTB-XL get each label", ["Statement", "Patients"], twins, kinds, note
    )


def af_table(labelled: Sequence[Labelled]) -> Table:
    seconds, short = np.zeros(4), []
    for case, prediction in labelled:
        path = dataset(case.database).folder / case.record
        time_s = np.arange(0, prediction.n_samples / prediction.fs, 0.1)
        true_s, called_s = rhythm_spans(path, [AFIB]), _spans_s(prediction, [AFIB])
        is_true, is_called, is_flutter = (
            within(spans_s, time_s, time_s) for spans_s in (true_s, called_s, rhythm_spans(path, [AFL]))
        )
        seconds += np.sum([is_true, is_called, is_true & is_called, is_called & is_flutter], axis=1) / 10
        lengths_s = np.diff(true_s).ravel()
        short += overlaps(called_s, *true_s[(lengths_s >= 10) & (lengths_s <= 60)].T).tolist()
    true, called, found, in_flutter = seconds
    f1_scores = [f"{2 * found / (true + reported):.3f}" for reported in (called, called - in_flutter)]
    row = [f"All {len(labelled)}", f"{true:,.0f} s", f"{called:,.0f} s", *f1_scores, f"{sum(short)} of {len(short)}"]
    header = ["Records", "Annotated", "Reported", "F1 of time", "F1 outside flutter", "Episodes of 10 to 60 s found"]
    note = "Of whole records. F1 outside flutter leaves out the time that the annotators call flutter."
    return table("AF in MIT-BIH", header, [row], note)


def short_af_table(twins: Twins) -> Table:
    rows = []
    for statement, title, copies in (("AFIB", "AF", 2), ("AFIB", "AF", 4), ("SARRH", "Sinus arrhythmia", 2)):
        lengths_s, found = [], 0
        for case, start_s, end_s in new_patients.episodes(statement, copies, _UNSEEN_GROUPS, _PATIENTS):
            lengths_s.append(end_s - start_s)
            found += overlaps(_spans_s(twins.predict(case), [AFIB]), start_s, end_s)
        rows.append([title, f"{np.median(lengths_s):.0f} s", len(lengths_s), found])
    note = (
        "A strip is repeated amid the same patient's sinus rhythm from another day. Not every strip that PTB-XL calls "
        "AF looks so: some show P waves or an even rate."
    )
    return table(
        "Short episodes of AF, spliced from PTB-XL", ["Episode", "Median length", "Patients", "Called AF"], rows, note
    )


def _annotated_runs_s(case: Case, *kinds: int) -> np.ndarray:
    """The (runs, 2) times of the first and the last of three or more such beats in a row."""
    annotation = dataset(case.database).get_annotation(case.record)
    runs = true_spans(np.isin(allowed_of_symbols(annotation.beat_labels), kinds), 3)
    return np.asarray(annotation.beat_samples)[runs - (0, 1)] / case.signal.fs


def vt_episode_table(*databases: Sequence[Labelled]) -> Table:
    rows = []
    for title, labelled in zip(("MIT-BIH", "svdb-39"), databases, strict=True):
        counts, paced = Counter(), []
        for case, prediction in labelled:
            path = dataset(case.database).folder / case.record
            vt_s, flutter_s = rhythm_spans(path, [VT]), rhythm_spans(path, FIBRILLATING)
            reported_vt_s, reported_vf_s = _spans_s(prediction, [VT]), _spans_s(prediction, [VF])
            runs_s = _annotated_runs_s(case, VEB, _FUSION)
            is_true = overlaps(runs_s, *reported_vt_s.T) | overlaps(flutter_s, *reported_vt_s.T)
            counts.update(
                annotated=len(vt_s),
                found=overlaps(_spans_s(prediction, [VT, VF]), *vt_s.T).sum(),
                reported=len(is_true),
                false=(~is_true).sum(),
                false_vf=(~overlaps(flutter_s, *reported_vf_s.T)).sum(),
            )
            if prediction.looks_paced:
                paced.append(case.record)
        totals = [counts[key] for key in ("annotated", "found", "reported", "false", "false_vf")]
        rows.append([title, *totals, ", ".join(paced) or "none"])
    header = ["Database", "Annotated VT", "Found", "Reported VT", "False VT", "False VF", "Looks paced"]
    note = (
        "An episode of VT is false if it overlaps neither flutter nor three VEBs or fusion beats in a row. svdb marks "
        "no rhythms. The paced records of MIT-BIH are 102, 104, 107 and 217."
    )
    return table("Episodes of VT and VF", header, rows, note)


def spliced_table(twins: Twins, cases: Sequence[Case]) -> Table:
    random, rises, tachycardias = np.random.default_rng(0), [], []
    for case in filter(_played_no_part, cases):
        annotation, signal_mv, fs = (
            dataset(case.database).get_annotation(case.record),
            case.signal.signal_mv,
            case.signal.fs,
        )
        peaks, allowed = np.asarray(annotation.beat_samples), allowed_of_symbols(annotation.beat_labels)
        atrial_s = rhythm_spans(dataset(case.database).folder / case.record, [AFIB, AFL])
        is_sinus = np.isin(annotation.beat_labels, list("NLR")) & ~within(atrial_s, peaks / fs, peaks / fs)
        if len(sinus := clear_beats(peaks, is_sinus, fs)) > 20:
            rise_mv, _ = replayed(signal_mv, fs, sinus[1:20], smooth_rise(random, 190, random.uniform(20, 90)))
            rises.append(twins.predict(replace(case, signal=Signal(rise_mv, fs, case.signal.leads))))
        if len(vebs := clear_beats(peaks, allowed == VEB, fs)) > 10:
            run_mv, _ = replayed(signal_mv, fs, vebs[1:2], random.normal(1, 0.01, 300) * 60 / random.uniform(140, 200))
            minute_mv = signal_mv[: round(60 * fs)] - np.median(signal_mv[: round(60 * fs)], axis=0)
            spliced = Signal(np.vstack([minute_mv, run_mv, minute_mv]), fs, case.signal.leads)
            spans_s = _spans_s(twins.predict(replace(case, signal=spliced)), [VT, VF]).clip(60, 60 + len(run_mv) / fs)
            tachycardias.append(np.diff(spans_s).sum() / (len(run_mv) / fs) > 0.9)
    with_run = sum(bool(prediction.summary()["runs"]["SVEB"]) for prediction in rises)
    rows = [
        ["A smooth rise to 190 a minute gives a run of SVEB", len(rises), with_run],
        ["It gives an episode of VT or VF", len(rises), sum(len(_spans_s(each, [VT, VF])) > 0 for each in rises)],
        [
            "It gives one of AF, AFL or SVT",
            len(rises),
            sum(len(_spans_s(each, [AFIB, AFL, SVT])) > 0 for each in rises),
        ],
        ["Of 300 VEBs at 140 to 200 a minute, over 90% are in VT or VF", len(tachycardias), sum(tachycardias)],
    ]
    note = (
        "Of MIT-BIH and svdb-39, without group 0 and records 207, 223 and 232. "
        "The rule for smooth rises was set on other rises, from the same records."
    )
    title = "Synthetic rhythms, spliced from a record's own beats"
    return table(title, ["Trial", "Records", "So in"], rows, note)


def false_alarm_table(twins: Twins) -> Table:
    kinds = {
        "CinC 2017, normal": handheld_cases("N", 2 * _STRIPS),
        "CinC 2017, too noisy to read": handheld_cases("~", 2 * _STRIPS),
        "Noise alone, 15 minutes": noise_alone(),
    }
    note = (
        "The strips have no beat labels, so some ectopic beats may be true. Each twin got each of nstdb's three noises."
    )
    title = "False alarms: how many handheld strips and noises get each label"
    return _tally_table(title, ["Recordings", "How many"], twins, kinds, note)


def sveb_run_table(*databases: Sequence[Labelled]) -> Table:
    rows = []
    for title, labelled in zip(("MIT-BIH", "svdb-39"), databases, strict=True):
        found = []
        for case, prediction in labelled:
            runs_s = [(run["start_s"], run["end_s"]) for run in prediction.summary()["runs"]["SVEB"]]
            found += overlaps(np.reshape(runs_s, (-1, 2)), *_annotated_runs_s(case, SVEB).T).tolist()
        rows.append([title, f"{len(found):,}", f"{sum(found):,}"])
    found = []
    for record in dataset("ltafdb").records():
        annotation = dataset("ltafdb").get_annotation(record)
        is_sveb = np.isin(annotation.beat_labels, list("AaJS"))
        rr_s = np.diff(annotation.beat_samples, prepend=0) / 128
        is_sudden = came_suddenly(rr_s, np.arange(len(rr_s)) > 0, is_sveb)
        is_kept = ~in_smooth_rise(rr_s, is_sveb, is_sudden)
        found += [is_kept[first:stop].sum() >= 3 for first, stop in true_spans(is_sveb, 3)]
    rows.append(["ltafdb, from timing alone", f"{len(found):,}", f"{sum(found):,}"])
    note = "For ltafdb, a run counts as found if three of its beats are not taken for a smooth rise of rate."
    return table("Runs of three or more SVEBs", ["Database", "Annotated", "Found"], rows, note)
