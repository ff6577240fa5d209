import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import StratifiedGroupKFold

from ecgdl import InputError
from ecgdl.datasets import Annotation, MITBIHArrhythmia, Synthetic
from ecgdl.evaluation import (
    CrossDatabase,
    Holdout,
    InterPatientCV,
    IntraPatientCV,
    LeaveOnePatientOut,
    PatientSpecific,
    Predefined,
)
from ecgdl.evaluation.decisions import choose_thresholds, pool_windows
from ecgdl.evaluation.schemes.stratify import stratified_groups
from ecgdl.runs.plan import Plan, Shared
from tests.toys import Given, noise, small_experiment


def patients(plan, fold):
    return [set(plan.segments.patients_of(part)) for part in (fold.train, fold.val, fold.test)]


def assert_no_leak(plan):
    for fold in plan.folds():
        train, val, test = patients(plan, fold)
        assert train and val and test
        assert not (train & val or train & test or val & test)


def assert_tested_once(plan):
    tested = np.concatenate([fold.test for fold in plan.folds()])
    assert np.array_equal(np.sort(tested), np.arange(len(plan.segments)))


def people(owners, labels=None, **options):
    """A recording for each entry of `owners`, which names its patient."""
    labels = labels or ["NV"[index % 2] for index in range(len(owners))]
    content = {f"r{index}": (noise(2, index), Annotation(labels=[labels[index]])) for index in range(len(owners))}
    return Given(content, {f"r{index}": f"p{owner}" for index, owner in enumerate(owners)}, **options)


@given(
    st.lists(st.tuples(st.integers(0, 11), st.sampled_from("NNNNAV")), max_size=25),
    st.integers(3, 6),
    st.integers(0, 99),
)
def test_no_patient_is_on_two_sides_and_all_is_tested_once(extra, folds, seed):
    owners, labels = zip(*[*enumerate("NNNNNV"), *extra], strict=True)
    dataset, shared = people(owners, labels), Shared()  # so that the records are loaded and cut once
    for scheme in (InterPatientCV(folds), LeaveOnePatientOut()):
        plan = Plan(small_experiment(dataset=dataset, transform="windows1s", evaluation=scheme, seed=seed), shared)
        assert_no_leak(plan)
        assert_tested_once(plan)


def test_the_fold_before_validates():
    folds = list(small_experiment().plan().folds())
    assert all(np.array_equal(fold.val, folds[index - 1].test) for index, fold in enumerate(folds))


@pytest.mark.parametrize("seed", range(5))
def test_without_a_seed_the_folds_are_scikit_learns(seed):
    counts = np.random.default_rng(seed).integers(0, [200, 30, 60], (30, 3))
    groups, labels = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    expected = {frozenset(groups[test]) for _, test in StratifiedGroupKFold(5).split(labels, labels, groups)}
    assigned = stratified_groups(counts, 5, None)
    assert {frozenset(np.flatnonzero(assigned == fold)) for fold in range(5)} == expected


def test_multi_label_classes_are_spread_evenly():
    targets = np.random.default_rng(0).random((300, 4)) < [0.6, 0.3, 0.1, 0.04]
    assigned = stratified_groups(targets, 5, seed=0)
    counts = np.array([targets[assigned == fold].sum(axis=0) for fold in range(5)])
    assert (np.ptp(counts, axis=0) <= 2).all()


def test_folds_follow_the_seed_and_not_the_model():
    def audit(**changes):
        return small_experiment(dataset=Synthetic(patients=12, duration_s=40, fs=100), **changes).plan().audit.digest

    assert audit(classifier="cnn") == audit(classifier="gruattnet") == audit(classifier="majority")
    assert audit(seed=1) != audit(seed=0)


def test_intra_patient_windows_share_no_sample_and_are_marked():
    plan = small_experiment(transform="windows2s", evaluation=IntraPatientCV(4)).plan()
    assert_tested_once(plan)
    assert (plan.segments.start_s % 2 == 0).all()
    assert any("optimistic" in note for note in plan.notes)


def test_intra_patient_keeps_a_scored_recording_whole():
    plan = small_experiment(dataset=people([0] * 12), transform="windows0.5s", evaluation=IntraPatientCV(3)).plan()
    assert_tested_once(plan)
    for fold in plan.folds():
        assert not set(plan.segments.record[fold.test]) & set(plan.segments.record[fold.train])


def test_patient_specific_trains_on_the_start_and_tests_on_the_rest():
    plan = small_experiment(transform="beats2.4s", evaluation=PatientSpecific(adaptation_s=15)).plan()
    segments = plan.segments
    assert plan.audit.folds == 8
    for fold in plan.folds():
        (own,) = set(segments.patient[fold.test])
        early = fold.train[segments.patient[fold.train] == own]
        assert segments.end_s[early].max() <= 15 <= segments.start_s[fold.test].min()
        assert own not in segments.patient[fold.val]


def test_holdout_takes_lists_and_finds_its_own_validation():
    plan = small_experiment(evaluation=Holdout(test=["s000", "s001"])).plan()
    assert_no_leak(plan)
    assert patients(plan, next(plan.folds()))[2] == {"s000", "s001"}


def test_predefined_folds_keep_a_shared_patient_out_of_training():
    dataset = people([0, 1, 2, 3, 4, 5, 6, 0], metadata={f"r{index}": {"fold": index // 2 + 1} for index in range(8)})
    plan = small_experiment(dataset=dataset, transform="sequence2s", evaluation=Predefined(test_fold=4)).plan()
    assert [patients(plan, fold) for fold in plan.folds()] == [[{"p1", "p2", "p3"}, {"p4", "p5"}, {"p6", "p0"}]]
    assert any("kept out of training" in note for note in plan.notes)


@pytest.mark.parametrize("fold", ["test", 2.5])
def test_a_predefined_fold_must_be_a_whole_number(fold):
    folds = [1, 1, "2", 2.0, 3, fold]
    dataset = people(range(6), metadata={f"r{index}": {"fold": value} for index, value in enumerate(folds)})
    with pytest.raises(InputError, match=f"r5 has the fold {fold!r}"):
        small_experiment(dataset=dataset, transform="sequence2s", evaluation=Predefined()).plan()


def test_cross_database_never_trains_on_a_test_signal():
    other = people([0, 1], label_map={})
    other.name = "other"
    plan = small_experiment(dataset=people(range(8)), transform="sequence2s", evaluation=CrossDatabase(other)).plan()
    (fold,) = plan.folds()
    names = np.array([recording.name for recording in plan.corpus.recordings])[plan.segments.record]
    assert names[fold.test].tolist() == ["other/r0", "other/r1"]
    assert sorted([*names[fold.train], *names[fold.val]]) == [f"given/r{index}" for index in range(2, 8)]


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (InterPatientCV(10), "only 4 patients.*leave-one-patient-out"),
        (Holdout(), "no customary holdout split"),
        (Holdout(test=["r9"]), "r9, which given lacks"),
        (Holdout(test=["r0"]), r"a patient on two sides \(records r0, r4\)"),
        (Predefined(), "no predefined fold"),
        (PatientSpecific(), "needs beat-level data"),
    ],
)
def test_impossible_splits_are_refused(scheme, message):
    with pytest.raises(InputError, match=message):
        small_experiment(dataset=people([0, 1, 2, 3, 0]), transform="sequence2s", evaluation=scheme).plan()


def test_a_rare_class_is_named_with_the_folds_that_lack_it():
    plan = small_experiment(dataset=people(range(8), "NNNNNNNV"), transform="sequence2s").plan()
    lacking = [str(index) for index, fold in enumerate(plan.folds()) if "p7" not in patients(plan, fold)[2]]
    (note,) = (note for note in plan.notes if "class VEB" in note)
    assert "Only 1 of 8 patients" in note
    assert f"the test set of folds {', '.join(lacking)}" in note


def test_real_records_201_and_202_stay_together_except_in_the_customary_split(real_data):
    dataset = MITBIHArrhythmia(real_data / "mitdb")
    plan = small_experiment(dataset=dataset, evaluation=InterPatientCV()).plan()
    assert_no_leak(plan)
    assert_tested_once(plan)
    names = np.array([recording.name for recording in plan.corpus.recordings])[plan.segments.record]
    assert all(("201" in names[fold.test]) == ("202" in names[fold.test]) for fold in plan.folds())

    holdout = small_experiment(dataset=dataset, evaluation=Holdout()).plan()
    assert_no_leak(holdout)
    (fold,) = holdout.folds()
    assert [len(set(names[part])) for part in (fold.train, fold.val, fold.test)] == [18, 3, 22]
    assert "201" not in names[fold.train] and "202" in names[fold.test]

    holdout = small_experiment(dataset=dataset, evaluation=Holdout(customary=True)).plan()
    (fold,) = holdout.folds()
    assert [len(set(names[part])) for part in (fold.train, fold.val, fold.test)] == [19, 3, 22]
    assert any("one person on both sides: records 201, 202" in note for note in holdout.notes)


def test_no_other_holdout_may_part_201_and_202(real_data):
    with pytest.raises(InputError, match="records 201, 202"):
        small_experiment(dataset=MITBIHArrhythmia(real_data / "mitdb"), evaluation=Holdout(test=["200", "202"])).plan()


def test_patient_specific_does_not_test_on_a_copy_of_the_first_minutes():
    beats = Annotation(np.arange(100, 1000, 100), list("NVNVNVNVN"))
    dataset = Given({name: (noise(10, seed), beats) for name, seed in {"a": 0, "copy": 0, "b": 1, "c": 2}.items()})
    plan = small_experiment(dataset=dataset, evaluation=PatientSpecific(adaptation_s=5)).plan()
    assert all(plan.segments.start_s[fold.test].min() >= 5 for fold in plan.folds())


def test_windows_vote_and_ties_go_to_the_mean():
    record = np.array([4, 4, 4, 9, 9])
    probabilities = np.array([[0.6, 0.4], [0.6, 0.4], [0.0, 1.0], [0.55, 0.45], [0.1, 0.9]])
    first, mean, winner = pool_windows(record, probabilities, "vote")
    assert (first.tolist(), winner.tolist()) == ([0, 3], [0, 1])
    np.testing.assert_allclose(mean, [[0.4, 0.6], [0.325, 0.675]])
    assert pool_windows(record, probabilities, "mean")[2].tolist() == [1, 1]


def test_thresholds_maximise_f1():
    probabilities = np.array([[0.1, 0.3], [0.2, 0.1], [0.3, 0.2], [0.4, 0.4]])
    targets = np.array([[0, 0], [0, 0], [1, 0], [1, 0]], bool)
    np.testing.assert_allclose(choose_thresholds(probabilities, targets), [0.25, 0.5])
