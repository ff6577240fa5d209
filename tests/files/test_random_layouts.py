"""A known ECG in random layouts is read back right or refused, and never misread."""

import numpy as np
import pytest

from ecgdl.errors import InputError
from ecgdl.files.signals.opening import open_ecg
from ecgdl.processing.gaps import true_spans
from tests.files.random_layouts import SECONDS, random_export


def check_layout(seed, folder):
    """Whether the file of this seed is read. Fails if it is misread, or refused although it states all."""
    written = random_export(seed)
    path = folder / "export.txt"
    path.write_bytes(written.content)
    try:
        leads = open_ecg(path)
    except InputError as refusal:
        assert not written.is_complete, refusal
        assert any(fix in str(refusal) for fix in ("--fs", "Set units", "--gain", "--lead")), refusal
        return False
    assert leads.fs == pytest.approx(written.fs, rel=written.slack_s / SECONDS)
    assert len(leads.leads) == 1, leads.leads
    read, expected = leads.read()[:, 0], written.expected_mv
    np.testing.assert_allclose(read[~np.isnan(read)], expected[~np.isnan(expected)], atol=2e-4)
    gaps_s = true_spans(np.isnan(expected)) / written.fs
    np.testing.assert_allclose(np.reshape(leads.file.gaps_s, (-1, 2)), gaps_s, atol=written.slack_s + 1 / written.fs)
    np.testing.assert_allclose(true_spans(np.isnan(read)) / leads.fs, np.reshape(leads.file.gaps_s, (-1, 2)))
    return True


@pytest.mark.parametrize("seed", range(60))
def test_a_random_layout_is_never_misread(tmp_path, seed):
    check_layout(seed, tmp_path)
