"""EDF and BDF files written byte by byte from the specification, so that any field can be made odd."""

import numpy as np

RANGE_UV = 5000


def edf_bytes(signals, *, onsets_s=None, bdf=False, unit=b"uV", **fields):
    """A file with records of one second.

    Args:
        signals: For each label, its rate and its mV.
        onsets_s: The start of each record, which makes it EDF+D.
        fields: Bytes for `patient`, `date`, `time`, `reserved`, `records`, `duration` or `count`.
    """
    width, top = (3, 2**23 - 1) if bdf else (2, 2**15 - 1)
    seconds = min(len(values) // fs for fs, values in signals.values())
    rows = [(label.encode(), unit, fs) for label, (fs, _) in signals.items()]
    if onsets_s is not None:
        rows.append((b"BDF Annotations" if bdf else b"EDF Annotations", b"", 12))
    head = {
        "version": (b"\xffBIOSEMI" if bdf else b"0", 8),
        "patient": (b"X X X X", 80),
        "recording": (b"Startdate X X X X", 80),
        "date": (b"09.03.24", 8),
        "time": (b"12.00.00", 8),
        "bytes": (b"%d" % (256 * (len(rows) + 1)), 8),
        "reserved": (b"" if onsets_s is None else b"BDF+D" if bdf else b"EDF+D", 44),
        "records": (b"%d" % seconds, 8),
        "duration": (b"1", 8),
        "count": (b"%d" % len(rows), 4),
    }
    parts = [fields.get(name, usual).ljust(size) for name, (usual, size) in head.items()]
    limits = [b"%d" % limit for limit in (-RANGE_UV, RANGE_UV, -top, top)]
    table = [(label, b"", own_unit, *limits, b"", b"%d" % count, b"") for label, own_unit, count in rows]
    for cells, size in zip(zip(*table, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        parts += [cell.ljust(size) for cell in cells]
    for record in range(seconds):
        for fs, values in signals.values():
            digital = np.round(values[record * fs : (record + 1) * fs] * 1000 / RANGE_UV * top).astype("<i4")
            parts.append(digital.view(np.uint8).reshape(-1, 4)[:, :width].tobytes())
        if onsets_s is not None:
            parts.append((b"%+.2f\x14\x14" % onsets_s[record]).ljust(12 * width, b"\0"))
    return b"".join(parts)
