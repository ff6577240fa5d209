"""Recorded noise in a study: the stress test, and training with it. All noise but the last test's is synthetic."""

import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy import signal
from sklearn.metrics import f1_score

from ecgdl import InputError, Study, Training
from ecgdl.datasets import DATASETS, Annotation, Synthetic
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.datasets.loading.signal_powers import signal_powers
from ecgdl.datasets.nstdb import KINDS, REPEATING
from ecgdl.errors import EcgdlError, EcgdlWarning
from ecgdl.evaluation import InterPatientCV, IntraPatientCV
from ecgdl.models.training.augmentation import USUAL, augmented
from ecgdl.models.training.batches import Batches
from ecgdl.processing import Step
from ecgdl.reference.config import config_text
from ecgdl.report import Results
from tests.doc_blocks import all_blocks, run_command
from tests.noise_records import TONES, share_at, write_noise
from tests.toys import Centroids, Given, heartbeats, small_experiment

INLINE = {"jobs": 0, "report": False}
STRESS = {"noise": ["em", "ma"], "snr_db": [24, -12]}
DETECTED = {"name": "beats0.72s", "peaks": "detected"}


@pytest.fixture(autouse=True)
def data_root(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGDL_DATA", str(write_noise(tmp_path / "data")))
    return tmp_path / "data"


def spikes(seconds=20, heights_mv=(2.0, 0.5)):
    """Records whose normal beats have known heights in each lead: these in the first, and then multiples of them.

    Most beats are ventricular, and three times as tall.
    """
    content, peaks = {}, np.arange(50, seconds * 100, 100)
    labels = np.resize(["N", "V", "V"], len(peaks))
    for index in range(4):
        leads = np.zeros((seconds * 100, len(heights_mv)))
        leads[peaks] = np.outer(np.where(labels == "N", 1, 3), heights_mv) * (index + 1)
        content[f"r{index}"] = (leads, Annotation(peaks, labels))
    return Given(content, lead="all")


def first_fit(plan):
    return plan.fold_fit(0, next(plan.folds()), plan.experiment.engine)


def added_noise(plan, level, record):
    """What the stress test has added to a record, as the model gets it."""
    return first_fit(plan).stressed[level].examples.inputs.store.signal(record) - plan.store.signal(record)


def test_each_record_and_lead_gets_its_own_level_from_the_second_half():
    plan = small_experiment(dataset=spikes(), stress={"noise": ["em", "ma"], "snr_db": [0, 20]}).plan()
    for record in range(4):
        power = (np.array([2.0, 0.5]) * (record + 1)) ** 2 / 8
        for kind in ("em", "ma"):
            loud, mild = (added_noise(plan, (kind, snr_db), record) for snr_db in (0, 20))
            assert loud.reshape(20, 100, 2).var(axis=1).mean(axis=0) == pytest.approx(power, rel=1e-4)
            np.testing.assert_allclose(loud, 10 * mild, atol=1e-4)
            first_hz, second_hz = TONES[kind]
            assert share_at(loud.T, 100, second_hz) > 0.95 and share_at(loud.T, 100, first_hz) < 0.001


@pytest.mark.parametrize(("changed", "kept"), [(0, "stress"), (1, "training")])
def test_no_sample_of_one_half_reaches_the_use_of_the_other(data_root, changed, kept):
    def noises():
        plan = small_experiment(stress="em", training={"augment": {"recorded_noise": "em"}}).plan()
        return plan.name, {"stress": added_noise(plan, ("em", 6), 0), "training": plan.noise.channels["em"]}

    name, before = noises()
    write_noise(data_root, tones={"em": [11 if half == changed else hz for half, hz in enumerate(TONES["em"])]})
    new_name, after = noises()
    assert {use for use in before if np.array_equal(before[use], after[use])} == {kept}
    assert new_name != name


def test_long_records_get_two_minutes_in_four_and_short_ones_cannot():
    plan = small_experiment(dataset=spikes(250, [2.0]), stress={"snr_db": 0}).plan()
    added = added_noise(plan, ("ma", 0), 0)[:, 0]
    assert plan.settings["stress"] == {"noise": ["ma"], "snr_db": [0], "timing": "intermittent"}
    assert not added[:12000].any() and np.ptp(added[24000:]) < 1e-5
    assert added[12000:24000].var() == pytest.approx(0.5, rel=0.01)

    assert small_experiment(stress=True).plan().stress.timing == "continuous"
    with pytest.raises(InputError, match=r"shorter: s000.*timing: continuous"):
        small_experiment(stress={"timing": "intermittent"}).plan()


def test_heights_without_normal_beats_or_without_annotations():
    lead, peaks = heartbeats(20, 100)
    square = np.tile(np.repeat([0.0, 0.01], 100), 10)  # too small for the detector
    records = {
        "marked": (lead, Annotation(peaks, ["N"] * len(peaks))),
        "paced": (2 * lead, Annotation(peaks, ["/"] * len(peaks))),
        "unmarked": (3 * lead, Annotation(labels=["SINUS"])),
        "no beats": (square, Annotation(labels=["SINUS"])),
    }
    heights_mv = np.sqrt(8 * signal_powers(load_corpus(Given(records))))[:, 0]
    assert heights_mv[0] == pytest.approx(1, abs=0.06)
    assert heights_mv == pytest.approx([*(heights_mv[0] * np.arange(1, 4)), 0.01], rel=0.01)


@dataclass(frozen=True)
class Rectified(Step):
    name = "rectified"

    def apply_lead(self, lead_mv, fs):
        return np.abs(lead_mv)


def test_stress_comes_before_preprocessing_and_context_and_every_model_gets_the_same():
    raw = small_experiment(stress=STRESS).plan()
    changes = {"preprocess": [Rectified()], "classifier": {"name": "contextnet", "fs": 100}, "seed": 5}
    plan = small_experiment(stress=STRESS, **changes).plan()
    noisy, rectified = (first_fit(each).stressed["em", -12].examples.inputs for each in (raw, plan))
    np.testing.assert_array_equal(rectified.store.signal(3), np.abs(noisy.store.signal(3)))
    clean_context = first_fit(plan).parts["test"].examples.inputs.context_mv(slice(5))
    assert not any(map(np.allclose, rectified.context_mv(slice(5)), clean_context))


@pytest.mark.slow
def test_the_clean_results_stay_and_the_table_is_that_of_the_stored_answers(tmp_path):
    plain = small_experiment().run(tmp_path, **INLINE)
    scores = small_experiment(stress=STRESS).run(tmp_path, **INLINE)
    for before, after in zip(plain.stored.folds(), scores.stored.folds(), strict=True):
        assert {path.name for path in after.folder.iterdir()} - {p.name for p in before.folder.iterdir()} == {
            "stress.parquet"
        }
        for name in ("predictions.parquet", "mistakes.parquet", "split.json"):
            assert (before.folder / name).read_bytes() == (after.folder / name).read_bytes()
    assert pd.read_csv(tmp_path / "summary.csv").variants_scored.tolist() == [1]

    table = pd.read_csv(tmp_path / "tables/stress_synthetic_form_inter-patient.csv")
    assert table.noise.tolist() == ["clean", "em", "em", "ma", "ma"]
    assert table.loc[0, ["macro_f1_pooled", "ci_low"]].tolist() == pytest.approx([plain.macro_f1_pooled, plain.ci_low])
    rows = pd.concat([pd.read_parquet(fold.folder / "stress.parquet") for fold in scores.stored.folds()])
    for line in table[1:].itertuples():
        own = rows[(rows.noise == line.noise) & (rows.snr_db == line.snr_db)]
        assert line.macro_f1_pooled == pytest.approx(f1_score(list(own.label), list(own.predicted), average="macro"))
        assert line.ci_low < line.macro_f1_pooled < line.ci_high
        assert scores.under_noise(line.noise, line.snr_db).same_items(plain)
    assert table.macro_f1_pooled[2] < table.macro_f1_pooled[1] == pytest.approx(plain.macro_f1_pooled, abs=0.03)
    with pytest.raises(InputError, match="It has em at 24 dB, em at -12 dB"):
        scores.under_noise("bw", 6)


@pytest.mark.slow
def test_a_stopped_run_is_marked_and_resumes(tmp_path):
    experiment = small_experiment(stress=STRESS)
    whole = experiment.run(tmp_path / "whole", **INLINE)
    stopped = shutil.copytree(tmp_path / "whole", tmp_path / "stopped")
    shutil.rmtree(next(stopped.glob("experiments/*/fold-02")))
    assert Results(stopped).tables["stress_synthetic_form_inter-patient"].text().count("(partial)") == 5
    kept = {path: path.stat().st_mtime_ns for path in stopped.glob("experiments/*/fold-*/*")}
    resumed = experiment.run(stopped, **INLINE)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    pd.testing.assert_frame_equal(resumed.under_noise("ma", -12).long(), whole.under_noise("ma", -12).long())


@pytest.mark.parametrize("scheme", [InterPatientCV(folds=4), IntraPatientCV(folds=3)], ids=lambda scheme: scheme.name)
def test_beats_are_detected_in_the_noise_and_each_true_beat_is_scored_once(scheme, tmp_path):
    stress = {"noise": "em", "snr_db": [60, -12]}
    scores = small_experiment(transform=DETECTED, evaluation=scheme, stress=stress).run(tmp_path, **INLINE)
    quiet, loud = (scores.under_noise("em", snr_db) for snr_db in stress["snr_db"])
    assert quiet.per_fold["items"].equals(scores.per_fold["items"])
    assert loud.per_class.support.tolist() == pytest.approx(scores.per_class.support.tolist(), abs=3)
    assert loud.confusion.loc["(no beat)"].sum() + loud.confusion["(missed)"].sum() > 100
    for fold, noisy in zip(scores.stored.folds(), loud.stored.folds(), strict=True):
        assert set(noisy.predictions("test").patient) <= set(fold.split()["test"])


@pytest.mark.slow
def test_whole_recordings_keep_the_clean_thresholds_with_tuning_seeds_and_auc(tmp_path):
    study = Study.grid(
        dataset=Synthetic(patients=18, level="recording", fs=100),
        task={"name": "form", "multi_label": True},
        transform={"name": "windows5s", "standardise": "training-set"},
        model={"name": "sklearn", "estimator": "GaussianNB"},
        tune={"model.var_smoothing": [1e-9, 10]},
        evaluation=InterPatientCV(folds=3),
        seed=[0, 1],
        metric="macro_auc",
        stress={"noise": "em", "snr_db": [60, 0]},
    )
    runs = study.run(tmp_path, **INLINE).scores()
    for fold, noisy in zip(runs[0].stored.folds(), runs[0].under_noise("em", 0).stored.folds(), strict=True):
        rows = noisy.predictions("test")
        assert rows.record.tolist() == fold.predictions("test").record.tolist()
        for name, threshold in fold.info()["thresholds"].items():
            answered = [name in text.split("|") for text in rows.predicted]
            assert answered == (rows[f"p_{name}"].astype(float) >= threshold).tolist()
    table = pd.read_csv(tmp_path / "tables/stress_synthetic_form_inter-patient.csv")
    assert table.macro_auc[2] == pytest.approx(np.mean([run.under_noise("em", 0).macro_auc for run in runs]))


@pytest.mark.slow
def test_answers_and_stored_rows_are_named_as_left_out(tmp_path):
    from ecgdl.runs.export import write_folds

    small_experiment(classifier="chance", stress=STRESS).run(tmp_path / "earlier", **INLINE)
    write_folds(small_experiment().plan(), tmp_path / "folds")
    guesses = pd.read_parquet(tmp_path / "folds/folds.parquet").query("split == 'test'")
    guesses.assign(p_N=1, p_SVEB=0, p_VEB=0).to_csv(tmp_path / "answers.csv", index=False)
    answers = {"name": "answers", "path": tmp_path / "answers.csv"}
    experiments = [small_experiment(classifier=model, stress=STRESS) for model in (Centroids(), answers)]
    with pytest.warns(EcgdlWarning, match="answers is left out of the stress test"):
        result = Study(experiments, reference=tmp_path / "earlier").run(tmp_path / "run", **INLINE)
    assert result.experiments[1] == small_experiment(classifier=answers).plan().name

    results = Results(tmp_path / "run")
    table = results.tables["stress_synthetic_form_inter-patient"]
    assert set(table.frame.model) == {"Centroids"}
    for text in (" ".join(table.notes), results.methods.text):
        assert "keeps no model: chance (stored)" in text and "come with no model: answers" in text
    for axes, kind in zip(results.figure("stress").axes, STRESS["noise"], strict=True):
        assert [label.get_text() for label in axes.get_xticklabels()] == ["clean", "24", "-12"]
        scores = table.frame[table.frame.noise.isin(["clean", kind])].macro_f1_pooled
        assert axes.lines[0].get_ydata().tolist() == scores.tolist()


@pytest.mark.parametrize("fs", [100, 250])
def test_training_gets_the_first_half_at_the_level_of_its_record_and_lead(fs):
    settings = {"noise": ["em", "ma"], "snr_db": [0, 20], "share": 0.75}
    plan = small_experiment(
        dataset=spikes(heights_mv=(2.0, 0.5, 1.0)),
        transform={"name": "beats2s", "standardise": False},
        classifier=Centroids(fs=fs),
        training={"augment": {"recorded_noise": settings}},
    ).plan()
    inputs = plan.part(np.tile(np.arange(len(plan.segments)), 10)).examples.inputs
    inputs = replace(inputs, length=np.full(len(inputs), fs))  # the second second is padding
    everything = np.arange(len(inputs))
    changed = augmented(inputs, everything, plan.training.augment, np.random.default_rng(0), plan.noise)
    added = changed - inputs.signal_mv(everything)
    is_noisy = added.any(axis=(1, 2))
    assert is_noisy.mean() == pytest.approx(0.75, abs=0.05) and not added[:, fs:].any()

    added = added[is_noisy, :fs].transpose(0, 2, 1)
    # Resampling rings a little, so the height is read off the first normal beat.
    heights_mv = np.array([np.ptp(plan.store.signal(record)[3 * fs : 4 * fs], axis=0) for record in range(4)])
    snr_db = 10 * np.log10(heights_mv[inputs.record[is_noisy]] ** 2 / 8 / added.var(axis=2))
    assert np.ptp(snr_db, axis=1).max() < 0.3
    assert np.percentile(snr_db, [0, 50, 100]) == pytest.approx([0, 10, 20], abs=1)
    assert share_at(added, fs, 7) + share_at(added, fs, 23) > 0.97
    assert min(share_at(added, fs, 7), share_at(added, fs, 23)) > 0.3
    assert share_at(added, fs, 19) + share_at(added, fs, 31) < 0.005

    standardised = replace(inputs, standardise=True)
    changed = augmented(standardised, everything, plan.training.augment, np.random.default_rng(0), plan.noise)
    assert changed[:, :fs].std(axis=1) == pytest.approx(1, abs=1e-3)


def test_simulated_beats_get_noise_by_their_own_heights():
    dataset = Synthetic(patients=8, duration_s=240, fs=100)
    training = {"augment": {"recorded_noise": {"snr_db": 0, "share": 1}}, "max_segments_per_epoch": 128}
    model = {"name": "contextnet", "simulated_records": 3}
    plan = small_experiment(dataset=dataset, classifier=model, training=training).plan()
    train = plan.part(np.arange(len(plan.segments))).examples
    simulated = plan.experiment.classifier.simulated(train, plan.task.classes, np.random.default_rng(0))
    powers = plan.noise.for_simulated(simulated.inputs).powers
    assert powers.shape == (3, 1) and (powers > plan.noise.powers.min() / 2).all()

    def first_batch(noise):
        inputs, _ = next(Batches(train, simulated, plan.training, np.random.default_rng(0), noise).epoch())
        return inputs[0][0]

    # With no power in the real records, only the simulated half of a batch can have noise.
    silent = replace(plan.noise, powers=plan.noise.powers * 0)
    no_noise = replace(silent, channels={kind: 0 * values for kind, values in silent.channels.items()})
    assert (first_batch(silent) != first_batch(no_noise)).any(axis=(1, 2)).tolist() == [False] * 64 + [True] * 64
    with pytest.raises(InputError, match=r"FitSetup\.noise"):
        first_batch(None)


@pytest.mark.slow
@pytest.mark.usefixtures("warm_workers")
def test_the_page_runs_and_a_worker_gives_the_same(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small = ["dataset={name: synthetic, patients: 6, duration_s: 20, fs: 100}", "evaluation=holdout"]
    small += ["model=[majority, {name: cnn, fs: 50}]", "training.epochs=1"]
    for kind, name, text in all_blocks("docs/noise.md"):
        if name:
            Path(name).write_text(text)
        elif kind == "sh":
            run_command(text, "--jobs=0", "--no-report", *(f"--set={change}" for change in small))
        elif kind == "python":
            exec(text, {})
    printed, heard = capsys.readouterr(), "both trained and tested with"
    assert "Macro F1 under noise" in printed.out and heard not in printed.err

    Study.from_config("noise.yaml", small).run("again", jobs=1, report=False)
    in_worker = list(Path("again").glob("experiments/*/*/stress.parquet"))
    assert len(in_worker) == 2
    for path in in_worker:
        here = pd.read_parquet("results/noise" / path.relative_to("again"))
        # The tests' workers compile with other options, which moves the last bit.
        pd.testing.assert_frame_equal(pd.read_parquet(path), here, atol=1e-6)
    methods = Results("again").methods
    assert (
        "recorded noise in 50% of the training segments (baseline wander or muscle noise, at 0 to 24 dB)"
        in methods.text
    )
    assert heard not in methods.text and "first half" in methods.text and "second half" in methods.text
    assert sum("Moody GB, Muldrow WE" in text and "ODC-By 1.0" in text for text in methods.references) == 1


def test_noise_that_is_named_for_both_uses_and_repeats_itself_is_marked():
    with pytest.warns(EcgdlWarning, match="both trained and tested with em"):
        Study([small_experiment(training={"augment": {"recorded_noise": "em"}}, stress="em")]).plan()


def test_a_variant_is_named_by_the_noise_settings_that_are_not_the_defaults(tmp_path):
    recipes = [{"augment": {"recorded_noise": setting}} for setting in (False, True, {"share": 1})]
    Study([small_experiment(training=recipe) for recipe in recipes]).run(tmp_path, **INLINE)
    variants = [entry.variant for entry in Results(tmp_path).entries]
    assert variants == ["augment=none", "augment=recorded_noise:default", "augment=recorded_noise:share:1"]


def test_missing_or_damaged_noise_is_named_and_only_when_needed(data_root):
    (data_root / "nstdb/bw.dat").unlink()
    (data_root / "nstdb/ma.dat").write_bytes(b"short")
    usual = {"augment": {"recorded_noise": True}}
    assert Study([small_experiment(stress="em"), small_experiment(classifier="majority", training=usual)]).plan()
    with pytest.raises(InputError, match=r"'ma'.*cut short.*ecgdl download nstdb"):
        small_experiment(stress="ma").plan()
    tuned = small_experiment(tune={"training.augment.recorded_noise": [False, "bw"]})
    for experiment in (small_experiment(training=usual), tuned):
        with pytest.raises(EcgdlError, match=r"(?s)ECGDL_OFFLINE.*nstdb/1.0.0"):
            Study([experiment]).plan()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("true", USUAL),
        ("{recorded_noise: false}", None),
        ("{Recorded-Noise: true}", {"recorded_noise": {"noise": ["bw", "em", "ma"], "snr_db": [0, 24], "share": 0.5}}),
        (
            "{polarity: 0.5, recorded_noise: {noise: [MA, em], SNR_dB: [12, -6]}}",
            {"polarity": 0.5, "recorded_noise": {"noise": ["em", "ma"], "snr_db": [-6, 12], "share": 0.5}},
        ),
    ],
)
def test_augment_in_a_config_and_in_a_stored_row(text, expected, tmp_path):
    (experiment,) = Study.from_config("mitdb-contextnet", [f"training.augment={text}"]).experiments
    assert experiment.training.augment == expected
    settings = small_experiment(classifier="cnn", training=experiment.training).plan().settings
    (tmp_path / "row.yaml").write_text(config_text({"settings": json.loads(json.dumps(settings))}))
    assert Study.from_config(tmp_path / "row.yaml").experiments[0].training.augment == expected


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("stress.noise=hum", "Unknown noise 'hum'.*bw, em, ma"),
        ("stress.snr=6", "Did you mean 'snr_db'"),
        ("stress={snr_db: 12, 6}", "in brackets"),
        ("stress.snr_db=[]", "number of levels"),
        ("stress.snr_db=6 dB", "must be a number"),
        ("stress.timing=often", "intermittent, continuous"),
        ("stress=[{noise: em}, {noise: ma}]", "takes settings"),
        ("training.augment={recorded_noise: 0.5}", "is true, or settings"),
        ("training.augment={recorded_noise: {snr_db: [0, 6, 12]}}", "two ends"),
        ("training.augment={recorded_noise: {share: 2}}", "share must be"),
    ],
)
def test_mistakes(override, words):
    with pytest.raises(InputError, match=words):
        Study.from_config("mitdb-contextnet", [override])


def best_likeness(piece, whole):
    """The highest correlation of a piece with any stretch of the whole. Both have a mean of about zero."""
    energy = np.cumsum(np.append(0, whole**2))
    energy = energy[len(piece) :] - energy[: -len(piece)]
    return (signal.correlate(whole, piece, "valid") / np.sqrt(energy * (piece**2).sum())).max()


def test_real_noise_on_real_records(real_data, data_root):
    shutil.copytree(real_data / "nstdb", data_root / "nstdb", dirs_exist_ok=True)
    dataset = DATASETS["mitdb"](real_data / "mitdb", records=["100", "101", "119"])
    experiment = small_experiment(
        dataset=dataset, evaluation=InterPatientCV(folds=3), stress={"noise": "ma", "snr_db": 6}
    )
    plan = replace(experiment, training=Training(augment={"recorded_noise": "ma"})).plan()
    first_half, second_half = np.split(wfdb.rdrecord(real_data / "nstdb/ma").p_signal[:, 0], 2)
    assert np.corrcoef(plan.noise.channels["ma"][0], first_half)[0, 1] > 0.9999

    minutes = added_noise(plan, ("ma", 6), 2)[: 28 * 60 * 360, 0].reshape(7, 4, 60, 360)
    assert np.ptp(minutes[:, :2], axis=(1, 2, 3)).max() < 1e-5
    lead = wfdb.rdrecord(real_data / "mitdb/119").p_signal[:, 0]
    marks = wfdb.rdann(str(real_data / "mitdb/119"), "atr")
    normal = marks.sample[np.array(marks.symbol) == "N"]
    height_mv = np.median([np.ptp(lead[peak - 18 : peak + 19]) for peak in normal])
    assert 10 * np.log10(height_mv**2 / 8 / minutes[:, 2:].var(axis=3).mean()) == pytest.approx(6, abs=0.05)

    # Ten seconds of what was added are found in the second half, forwards or backwards, and not in the first.
    piece = np.diff(minutes[0, 2, :10].ravel())
    there_and_back = (np.diff(np.concatenate([half, half[::-1]])) for half in (first_half, second_half))
    in_first, in_second = (best_likeness(piece, steps) for steps in there_and_back)
    assert in_first < 0.5 and in_second > 0.999


def test_the_default_stress_is_noise_that_training_has_not_heard(real_data, data_root):
    shutil.copytree(real_data / "nstdb", data_root / "nstdb", dirs_exist_ok=True)
    plan = small_experiment(dataset=spikes(10), training={"augment": {"recorded_noise": True}}, stress=True).plan()
    band = signal.butter(2, [0.5, 25], "band", fs=100, output="sos")
    heard = signal.sosfiltfilt(band, np.concatenate(list(plan.noise.channels.values())).ravel())
    for record in range(4):
        (kind,) = plan.stress.noise
        tested = signal.sosfiltfilt(band, added_noise(plan, (kind, 0), record)[:, 0])
        assert best_likeness(tested, heard) < 0.85


@pytest.mark.parametrize("kind", KINDS)
def test_which_real_records_repeat_their_first_half(kind, real_data):
    band = signal.butter(2, [0.5, 25], "band", fs=360, output="sos")
    at_90_hz = signal.sosfiltfilt(band, wfdb.rdrecord(real_data / "nstdb" / kind).p_signal[:, 0])[::4]
    first_half, second_half = np.split(at_90_hz, 2)
    has_twin = [best_likeness(piece, first_half) > 0.9 for piece in second_half[: 90 * 900].reshape(90, 900)]
    assert np.mean(has_twin) > 0.95 if kind in REPEATING else not any(has_twin)
