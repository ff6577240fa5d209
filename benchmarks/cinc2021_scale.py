"""Time and memory of leave-one-source-out on a generated copy of the 2021 challenge's 88,253 records.

    python benchmarks/cinc2021_scale.py [--lead-set 12] [--share 1.0] [--folder DIR]

Every record is 10 s of twelve leads at 500 Hz in the challenge's layout, and no two are alike, since copies would be
joined into one patient. The model is `chance` at 100 Hz, so all that is measured is ecgdl's own work. It needs
36 GB of temporary disk space with twelve leads, and 15 GB with two. Private memory leaves out the memory-mapped cache.
Needs Linux.
"""

import argparse
import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from ptbxl_scale import UNITS_PER_MV, random_signal_mv
from scale import sampling
from scipy.io import savemat

from ecgdl import Study
from ecgdl.datasets.cinc2021 import LAST_OF_CHAPMAN, SOURCES
from ecgdl.files.units import TWELVE_LEADS
from ecgdl.labels import LabelDictionary
from ecgdl.report import write_report

FS = 500
SCORED_CODES = 30  # the dictionary lists these first


def write_record(stem: Path, codes: list[str], random: np.random.Generator) -> None:
    samples = np.round(random_signal_mv(random, FS) * UNITS_PER_MV).astype("<i2")
    lines = [f"{stem.name} {len(TWELVE_LEADS)} {FS} {len(samples)}"]
    lines += [f"{stem.name}.mat 16+24 {UNITS_PER_MV}/mV 16 0 0 0 0 {lead}" for lead in TWELVE_LEADS]
    lines += [
        f"#Age: {random.integers(20, 90)}",
        f"#Sex: {random.choice(['Male', 'Female'])}",
        f"#Dx: {','.join(codes)}",
    ]
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_suffix(".hea").write_text("\n".join(lines) + "\n")
    savemat(stem.with_suffix(".mat"), {"val": samples.T}, format="4")


def write_database(folder: Path, share: float) -> None:
    random = np.random.default_rng(0)
    scored = list(LabelDictionary.bundled().mapping("cinc2021"))[:SCORED_CODES]
    for name, source in SOURCES.items():
        first = LAST_OF_CHAPMAN + 1 if name == "ningbo" else 1
        for index in range(round(share * source.records)):
            stem = folder / "training" / name / f"g{index // 1000 + 1}" / f"{source.prefix}{first + index:05d}"
            write_record(stem, random.choice(scored, 2, replace=False).tolist(), random)


@contextmanager
def timed(step: str) -> Iterator[None]:
    started, cpu_started = time.perf_counter(), time.process_time()
    yield
    print(f"| {step} | {time.perf_counter() - started:.1f} | {time.process_time() - cpu_started:.1f} |", flush=True)


def measure(study: Study, out: Path) -> None:
    print("| Step | Seconds | Seconds of the processor |\n|---|--:|--:|")
    with sampling(out) as samples:
        with timed("Reading the files and looking for copies"):
            records = len(study.plan()[0].corpus.recordings)
        with timed("Reading them from the cache"):
            study.plan()
        with timed("Resampling, and eight folds"):
            if failures := study.run(out, jobs=0, report=False).failures:
                raise SystemExit("\n".join(failures.values()))
        with timed("The report with its figures"):
            write_report(out)
    print(f"\n{records:,} records. Peak private memory: {max(main_gb for _, main_gb, _ in samples):.2f} GB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lead-set", type=int, default=12, help="12, 6, 4, 3 or 2")
    parser.add_argument("--share", type=float, default=1.0, help="Of each source's records, for a quick try.")
    parser.add_argument("--folder", help="Where the temporary files go.")
    options = parser.parse_args()

    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        folder = Path(name)
        os.environ["ECGDL_DATA"], os.environ["ECGDL_CACHE"] = str(folder / "data"), str(folder / "cache")
        study = Study.grid(
            dataset={"name": "cinc2021", "lead_set": options.lead_set},
            task="cinc2021",
            transform="sequence10s",
            model={"name": "chance", "fs": 100},
            evaluation="leave-one-source-out",
        )
        write_database(folder / "data" / "cinc2021", options.share)
        measure(study, folder / "run")


if __name__ == "__main__":
    main()
