"""A small file that asks for a huge amount of work is refused before any of it is done."""

import numpy as np
import pytest

from ecgdl import Study
from ecgdl.errors import InputError
from ecgdl.files.signals.opening import open_file
from tests.toys import heartbeats


def test_the_documents_of_a_config_are_counted_before_any_experiment_is_built(tmp_path, monkeypatch):
    grid = f"dataset: synthetic\ntask: form\ntransform: beats1s\nmodel: {['majority'] * 70}\nseed: {list(range(80))}\n"
    (tmp_path / "study.yaml").write_text(f"{grid}---\n{grid}")
    monkeypatch.setattr("ecgdl.experiment.Experiment.__post_init__", lambda *_: pytest.fail("one was built"))
    with pytest.raises(InputError, match="11,200 experiments, over the limit of 10,000"):
        Study.from_config(tmp_path / "study.yaml")


def test_synthetic_data_is_limited_as_a_whole(real_data):
    with pytest.raises(InputError, match="432,000,000,000 values, over the limit"):
        Study.from_config(real_data / "hard-cases/oversized/synth_product.yaml")


@pytest.mark.parametrize(("jump_h", "is_read"), [(12, True), (8 * 24, False)])
def test_a_recording_may_pause_for_a_night_but_not_be_all_gap(tmp_path, jump_h, is_read):
    lead, _ = heartbeats(20, 125)
    time_s = np.arange(len(lead)) / 125 + 3600 * jump_h * (np.arange(len(lead)) >= 1000)
    np.savetxt(tmp_path / "ecg.csv", np.column_stack([time_s, lead]), "%.3f", ",", header="time,II", comments="")
    if is_read:
        assert open_file(tmp_path / "ecg.csv").channels[0].n_samples == len(lead) + 12 * 3600 * 125
    else:
        with pytest.raises(InputError, match=r"gaps in .* come to 8\.64e\+07 samples"):
            open_file(tmp_path / "ecg.csv")


def test_the_empty_segments_of_a_wfdb_record_are_gaps_too(tmp_path):
    np.zeros(1000, "<i2").tofile(tmp_path / "part.dat")
    (tmp_path / "part.hea").write_text("part 1 125 1000\npart.dat 16 200/mV 16 0 0 0 0 II\n")
    (tmp_path / "whole.hea").write_text("whole/2 1 125 900001000\npart 1000\n~ 900000000\n")
    with pytest.raises(InputError, match=r"gaps in .* come to 9e\+08 samples"):
        open_file(tmp_path / "whole.hea")
