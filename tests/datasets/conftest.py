import numpy as np
import pytest
import wfdb


@pytest.fixture
def write_record():
    """Writes a WFDB record with the wfdb package. `marks` are (sample, symbol) or (sample, symbol, note)."""

    def write(folder, name, leads=("MLII", "V1"), marks=((100, "N"), (400, "V")), fs=250, seconds=4, comments=()):
        folder.mkdir(parents=True, exist_ok=True)
        digital = np.random.default_rng(list(f"{folder.name}{name}".encode())).integers(
            -200, 200, (fs * seconds, len(leads))
        )
        each = {"units": "mV", "fmt": "16", "adc_gain": 200.0, "baseline": 0}
        fields = {key: [value] * len(leads) for key, value in each.items()}
        wfdb.wrsamp(
            name,
            fs,
            sig_name=list(leads),
            d_signal=digital,
            comments=list(comments),
            write_dir=str(folder),
            **fields,
        )
        if marks:
            samples, symbols, notes = zip(*[(*mark, "")[:3] for mark in marks], strict=True)
            wfdb.wrann(name, "atr", np.array(samples), list(symbols), aux_note=list(notes), write_dir=str(folder))
        return digital / 200

    return write
