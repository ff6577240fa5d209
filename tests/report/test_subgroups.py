"""Scores by subgroup, their tests, and the cohort."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, roc_auc_score

from ecgdl import Study
from ecgdl.datasets import Dataset
from ecgdl.datasets.subgroups import Subgroups
from ecgdl.errors import InputError
from ecgdl.evaluation.evidence import f1_evidence
from ecgdl.evaluation.subgroups import GroupScore
from ecgdl.reference import stored_results
from ecgdl.report import Results
from ecgdl.runs.cohort import write_cohort
from tests.report.fake_runs import CLASSES, add, predictions

TABLE = "subgroups_clinic_form_inter-patient"
PATIENTS = 60
NAMES = [f"r{index}" for index in range(PATIENTS)]
IS_WOMAN = np.arange(PATIENTS) >= 36


def stored(folder, rows, groups, **given):
    counts = {f"n_{name}": 1 for name in CLASSES}
    people = {"record": NAMES, "patient": NAMES, "age": 50.0, "items": 3, **counts, "left_out": ""}
    columns = {f"group_{name}": values for name, values in groups.items()}
    write_cohort(add(folder, rows, **given), {"": pd.DataFrame(people | columns)})


def of_women(rows):
    return rows["record"].isin(np.array(NAMES)[IS_WOMAN]).to_numpy()


def test_scores_agree_with_scikit_learn_and_a_real_difference_is_reported(tmp_path):
    rows, worse = (predictions(patients=PATIENTS, skill=skill) for skill in (4, 1))
    rows[of_women(rows)] = worse[of_women(rows)]
    stored(tmp_path, rows, {"sex": np.where(IS_WOMAN, "F", "M"), "site": ["a", "b", "b", None] * 15})
    results = Results(tmp_path)
    frame = results.tables[TABLE].frame.set_index("group")
    women, men = (
        f1_score(part.label, part.predicted, average="macro") for part in (rows[of_women(rows)], rows[~of_women(rows)])
    )
    assert frame.loc[["F", "M"], "macro_f1"].tolist() == pytest.approx([women, men])
    assert frame.loc["F", "difference_low"] < women - men < frame.loc["F", "difference_high"] < 0
    assert frame["patients"].to_dict() == {"F": 24, "M": 36, "a": 15, "b": 30, "unknown": 15}
    assert frame.index[frame["differs"]].tolist() == ["F"]
    assert frame.loc["F", "p_holm"] == pytest.approx(2 * frame.loc["F", "p_value"])
    (sentence,) = results.warnings["Subgroups differ"]
    assert f"lower for sex F ({women:.3f}) than for M ({men:.3f})" in sentence and sentence in str(results)
    assert "also computed by sex and site" in results.methods.text
    dots = [line.get_xdata()[0] for line in results.figure("subgroups").axes[0].lines if len(line.get_xdata()) == 1]
    assert dots[:2] == pytest.approx([women, men])


def test_a_class_that_one_group_lacks_is_left_out_for_all(tmp_path):
    rows = predictions(patients=PATIENTS)
    rows = rows[~(of_women(rows) & (rows["label"] == "VEB"))]
    stored(tmp_path, rows, {"sex": np.where(IS_WOMAN, "F", "M")})
    men = rows[~of_women(rows)]
    table = Results(tmp_path).tables[TABLE]
    assert table.frame["macro_f1"][1] == pytest.approx(
        f1_score(men.label, men.predicted, labels=["N", "SVEB"], average="macro")
    )
    assert "By sex, that leaves out VEB." in table.notes

    # AUC pairs only the items of one fold and one group.
    by_class = []
    for name in ("N", "SVEB"):
        folds = [part for _, part in men.groupby(men["patient"].cat.codes % 3)]
        pairs = [(part.label == name).sum() * (part.label != name).sum() for part in folds]
        by_class.append(np.average([roc_auc_score(p.label == name, p[f"p_{name}"]) for p in folds], weights=pairs))
    by_auc = Results(tmp_path, metric="macro_auc")
    assert by_auc.tables[TABLE].frame["macro_auc"][1] == pytest.approx(np.mean(by_class))
    assert "Subgroups differ" not in by_auc.warnings


def test_a_group_of_few_classes_does_not_take_the_others_away(tmp_path):
    rows = predictions(patients=PATIENTS)
    rows = rows[(rows["patient"].cat.codes >= 6) | (rows["label"] == "N")]
    stored(tmp_path, rows, {"source": ["small"] * 6 + ["tiny"] + ["large"] * 33 + ["middle"] * 20})
    frame = Results(tmp_path).tables[TABLE].frame.set_index("group")
    assert frame["classes"].to_dict() == {"large": "N|SVEB|VEB", "middle": "N|SVEB|VEB", "small": "N", "tiny": ""}
    small, large = (rows[rows["patient"].isin(NAMES[start:stop])] for start, stop in ((0, 6), (7, 40)))
    expected = f1_score(small.label == "N", small.predicted == "N") - f1_score(
        large.label == "N", large.predicted == "N"
    )
    assert frame.loc["small", "difference"] == pytest.approx(expected)


def test_the_stored_rows_of_bench_beats_have_scores_by_source():
    results = stored_results(dataset="combined", model="lda")
    (frame,) = (table.frame for name, table in results.tables.items() if name.startswith("subgroups"))
    assert frame.set_index("group")["patients"].to_dict() == {"mitdb": 47, "svdb": 78}
    tally = results.scores().pooled().tally
    found, false, missed = tally.counts[[name.startswith("mitdb/") for name in tally.patients]].sum(axis=0).T
    assert frame["macro_f1"][0] == pytest.approx(np.mean(2 * found / (2 * found + false + missed)))
    assert frame["difference_low"][0] < frame["macro_f1"][0] - frame["macro_f1"][1] < frame["difference_high"][0]


@pytest.mark.slow
def test_equal_groups_are_seldom_called_different_and_unequal_ones_often():
    rng = np.random.default_rng(0)

    def group(names, log_odds):
        """Patients differ in how many items they have, and in how hard those are."""
        items = rng.geometric(0.05, (len(names), 3)) * (rng.random((len(names), 3)) < [1, 0.6, 0.4])
        found = rng.binomial(items, 1 / (1 + np.exp(-log_odds - 1.2 * rng.normal(size=(len(names), 1)))))
        counts = np.stack([found, rng.poisson(1, items.shape), items - found], axis=-1)
        return GroupScore.of([f1_evidence(names, counts)], np.ones(3, bool))

    def share_found(log_odds, studies):
        tests = [group(np.arange(30), log_odds).against(group(np.arange(30, 120), 1)) for _ in range(studies)]
        assert all((p_value < 0.05) == (gap.low > 0 or gap.high < 0) for gap, p_value in tests)
        return np.mean([p_value < 0.05 for _, p_value in tests])

    assert share_found(1, 150) <= 0.06 and share_found(-0.7, 20) >= 0.7


CONFIG = """
dataset: {name: table, path: index.csv, fs: 100}
task: labels
transform: sequence10s
model: chance
evaluation: {name: predefined, test_fold: 3}
"""


@pytest.fixture
def clinic(tmp_path):
    """Sixty records of a user's, whose last has no signal."""
    rng, numbers = np.random.default_rng(0), np.arange(61)
    for number in numbers:
        np.save(tmp_path / f"{number:03d}.npy", rng.normal(size=1000) * 0.3 * (number < 60))
    index = {"file": [f"{number:03d}.npy" for number in numbers], "label": np.where(numbers % 5 < 2, "AFIB", "SR")}
    index |= {
        "patient": numbers + 1,
        "age": 30 + numbers,
        "sex": np.where(numbers % 2, "F", "M"),
        "fold": numbers % 3 + 1,
    }
    pd.DataFrame(index | {"Device": np.where(numbers < 40, "old", "new")}).to_csv(tmp_path / "index.csv", index=False)
    return tmp_path


def run(folder, more=""):
    (folder / "study.yaml").write_text(CONFIG + more)
    Study.from_config(folder / "study.yaml").run(folder / "out", jobs=0, report=False)
    tables = Results(folder / "out").tables
    return [next(tables[name] for name in tables if name.startswith(kind)) for kind in ("subgroups", "cohort")]


@pytest.mark.slow
def test_the_cohort_and_a_users_columns_come_from_the_index_and_train_nothing(clinic):
    _, cohort = run(clinic)
    assert cohort.header[2:] == ["All", "Training", "Validation", "Test"]
    cells = {row[:2]: [cell.text for cell in row[2:]] for row in cohort.rows}
    assert cells["Records", ""] == ["60", "20", "20", "20"]
    assert cells["Sex", "F"][3] == "10 (50.0%)" and cells["Class", "AFIB"][0] == "24 (40.0%)"
    assert cells["Age", "median"][3] == "60 (46 to 75)" and cells["Age", "≥80"][0] == "10 (16.7%)"
    assert cells["Left out", "flat"][0] == "1"

    (fold,) = clinic.glob("out/experiments/*/fold-00")
    trained = fold.stat().st_mtime_ns
    subgroups, _ = run(clinic, "subgroups: {columns: [device], bands: {age: [60]}}")
    assert list(clinic.glob("out/experiments/*/fold-00")) == [fold] and fold.stat().st_mtime_ns == trained
    sizes = subgroups.frame.set_index("group")["patients"].to_dict()
    assert sizes == {"F": 10, "M": 10, "<60": 10, "≥60": 10, "new": 7, "old": 13}

    # The patients are numbered from 1 and the records from 0, so that a join by the wrong one would show.
    pd.DataFrame({"Patient ID": [3.0, 6.0, 9.0], "kg": [50, "", 95]}).to_csv(clinic / "more.csv", index=False)
    subgroups, _ = run(clinic, "subgroups: {table: more.csv, columns: [kg], bands: {kg: [60, 90]}}")
    assert subgroups.frame.query("grouping == 'kg'").set_index("group")["patients"].to_dict() == {
        "<60": 1,
        "≥90": 1,
        "unknown": 18,
    }


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        ("record,site\na,1\n", {"columns": ["ward"]}, "no column named ward"),
        ("name,site\na,1\n", {"columns": ["site"]}, "column 'record' or 'patient'"),
        ("record,site\nz,1\n", {"columns": ["site"]}, "names nothing in arrays"),
        ("record,site\na,1\na.csv,2\n", {"columns": ["site"]}, "line 3: line 2 gives the same record another site"),
        ("record,kg\na,heavy\n", {"columns": ["kg"], "bands": {"kg": [60]}}, "not a number"),
        ("", {"columns": ["kg"], "bands": {"kg": [60, 50]}}, "rising numbers"),
        ("", {"columns": ["kg"], "bands": {"cm": [60]}}, "not among its columns"),
        ("", {"colums": ["kg"]}, "columns"),
        ("", {"columns": ["kg"], "table": None}, "has no table"),
    ],
)
def test_bad_subgroups_are_refused_with_the_cause(tmp_path, table, settings, message):
    (tmp_path / "groups.csv").write_text(table)
    dataset = Dataset.from_arrays({"a": np.sin(np.arange(500))}, {"a": "SR"}, fs=100)
    with pytest.raises(InputError, match=message):
        Subgroups.of({"table": tmp_path / "groups.csv", **settings}).read(dataset, ["a"])
