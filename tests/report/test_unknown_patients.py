"""A score from a user's records without patients is not called inter-patient."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

from ecgdl import Experiment, Study
from ecgdl.datasets import Dataset
from ecgdl.reference import stored_results
from ecgdl.report import Results
from ecgdl.report.figures.catalogue import detail_plots, overview_plots
from tests.toys import Centroids

# What may still be said of patients: that they are not known.
WARNINGS = r"(?i)names no patients|patients (are )?not known|gives no patient|taken as one patient|few patients"


def arrays(patients=None):
    signals = np.random.default_rng(0).normal(0, 0.3, (12, 100))
    return Dataset.from_arrays(signals, labels=["patient", "well", "well"] * 4, fs=100, patients=patients)


def results_of(folder, dataset, scheme, shares=(None,)):
    experiments = [
        Experiment(dataset, "labels", "sequence1s", model, scheme, train_share=share)
        for model in (Centroids(), "majority")
        for share in shares
    ]
    Study(experiments).run(folder, jobs=0, report=False)
    return Results(folder)


@pytest.mark.slow
def test_tables_figures_and_methods_speak_of_records(tmp_path):
    results = results_of(tmp_path, arrays(), {"name": "inter-patient", "folds": 3}, shares=(0.5, None))
    texts = [str(results), results.methods.text, *(table.markdown() for table in results.tables.values())]
    for plot in [*overview_plots(results.entries), *detail_plots(results.entries[0])]:
        texts += [plot.caption, *(each.get_text() for each in plot.draw().findobj(Text))]
    said = re.sub(WARNINGS, "", "\n".join(texts))
    assert not re.findall(r".{0,30}(?:[Pp]atients|-patient|(?:each|test|a) patient).{0,30}", said)
    assert "labels, inter-record" in said and "the classes patient and well" in said
    assert not results.summary.patients_known.any() and "Patients not known" in results.warnings


def test_named_patients_are_still_patients(tmp_path):
    results = results_of(tmp_path, arrays(np.arange(12) // 2), {"name": "inter-patient", "folds": 3})
    assert "12 records of 6 patients" in results.methods.text and "labels, inter-patient" in str(results)
    assert results.summary.patients_known.all() and "Patients not known" not in results.warnings


def test_a_stored_row_of_a_public_database_without_patients_is_inter_record():
    results = stored_results(dataset="cinc2017", model="xgboost")
    assert "cinc2017, inter-record" in str(results) and "inter-patient" not in results.methods.text
    assert not results.summary.patients_known.any()


def test_a_run_of_release_020_without_patients_is_worded_likewise():
    results = Results(Path(__file__).parents[1] / "stored/format-1/run")
    assert "wfdb, form, inter-record" in str(results) and "inter-patient" not in results.methods.text
