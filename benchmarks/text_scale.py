"""The time and memory that reading a 24-hour text export takes, beside those for a tenth of it.

    python benchmarks/text_scale.py [--hours 24]

The export is synthetic, in the layout of a chest strap's: 130 Hz, three clocks, and a packet lost every 12 minutes.
Each file is opened and read to its end in a new process. Times leave out the imports, and the peak includes them.
Needs Linux or macOS, and 1 GB under TMPDIR. Prints Markdown.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

FS, PACKET = 130, 73
PART_S = 720


def write_export(path: Path, parts: int) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    from ecgdl.datasets import Synthetic

    signal_mv = Synthetic(patients=1, duration_s=PART_S, fs=FS).get_signal("s000").signal_mv[:, 0]
    kept = np.delete(np.arange(PART_S * FS), slice(100 * PACKET, 101 * PACKET))
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=";", quoting_style="none")
    with path.open("wb") as file:
        file.write(b"Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n")
        for part in range(parts):
            ns = (part * PART_S * FS + kept) * 10**9 // FS
            phone = np.datetime64("2024-03-09T12:00:00.000") + ns // 10**6
            columns = [phone, 763_300_800 * 10**9 + ns, ns / 1e6, np.round(1000 * signal_mv[kept]).astype(int)]
            pyarrow.csv.write_csv(pa.table(columns, names=list("abcd")), file, options)


def read_export(path: Path, parts: int) -> tuple[float, float, float]:
    """The wall and CPU seconds, and the peak in MB."""
    import scipy.signal  # noqa: F401

    from ecgdl.files.signals.opening import open_ecg

    wall, cpu = time.perf_counter(), time.process_time()
    leads = open_ecg(path)
    for start in range(0, leads.n_samples, PART_S * FS):
        leads.read(start, start + PART_S * FS)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    found = (leads.fs, leads.n_samples, len(leads.file.gaps_s))
    assert found == (FS, parts * PART_S * FS, parts), found
    return (
        wall,
        cpu,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=24)
    all_parts = max(round(parser.parse_args().hours * 3600 / PART_S), 1)
    print("| Hours | File, MB | Wall, s | CPU, s | Peak, MB |\n|---|---|---|---|---|")
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        path = Path(folder) / "export.txt"
        for parts in (max(round(all_parts / 10), 1), all_parts):
            pool.submit(write_export, path, parts).result()
            wall, cpu, peak = pool.submit(read_export, path, parts).result()
            size = path.stat().st_size / 1e6
            print(f"| {parts * PART_S / 3600:.1f} | {size:.0f} | {wall:.1f} | {cpu:.1f} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    main()
