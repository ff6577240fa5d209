"""Make results_tables/probe/: a linear probe against its random control, and against training from nothing.

    python experiments/probe/table.py [--ptbxl FOLDER] [--out results/probe]

PTB-XL's folds keep patients apart. Folds 1 to 4 train the encoder. The models that are compared learn from a share of
folds 5 to 8, fold 9 validates them, and fold 10 tests. A second call trains nothing.
"""

import argparse
from collections.abc import Collection
from pathlib import Path

from ecgdl import Experiment, Study
from ecgdl.datasets import PTBXL
from ecgdl.evaluation import Holdout
from ecgdl.inference import Probe
from ecgdl.report import Results

TABLES = Path(__file__).parents[2] / "results_tables" / "probe"
NETWORK = {"name": "leadnet", "width": 48, "depth": 2}
WINDOWS = {"name": "windows2.5s", "overlap": 0, "aggregate": "mean"}
ENGINE = {"threads": 1}
EPOCHS = 10
SHARES = (0.01, 0.1, 1)


def records(ptbxl: PTBXL, folds: Collection[int]) -> list[str]:
    return [record for record in ptbxl.records() if ptbxl.get_metadata(record)["fold"] in folds]


def train_encoder(ptbxl: PTBXL, out: Path) -> Path:
    """The folder of its fold. A run needs a test set, so it gets a few records that the probes will train on."""
    split = Holdout(train=records(ptbxl, range(1, 5)), test=records(ptbxl, [5])[:100])
    training = {"epochs": EPOCHS, "crops_per_record": 1, "max_val_segments": 512}
    experiment = Experiment(ptbxl, "ptbxl-subdiagnostic", WINDOWS, NETWORK, split, training, engine=ENGINE)
    return experiment.run(out, jobs=1, report=False).stored.fold_folder(0)


def comparison(ptbxl: PTBXL, encoder: Path) -> Study:
    split = Holdout(train=records(ptbxl, range(5, 9)), val=records(ptbxl, [9]), test=records(ptbxl, [10]))
    parts = {"dataset": ptbxl, "task": "ptbxl-superdiagnostic", "transform": WINDOWS, "evaluation": split}
    experiments = []
    for share in SHARES:
        # With fewer records an epoch takes more crops of each, so every share has the encoder's budget. A network
        # soon overfits on few records, and its loss then runs wild, so the validation AUC chooses its epoch.
        training = {"epochs": EPOCHS, "crops_per_record": round(1 / share), "monitor": "macro_auc", "patience": EPOCHS}
        experiments += [
            Experiment(**parts, model=Probe(encoder), train_share=share, engine=ENGINE),
            Experiment(**parts, model=Probe(encoder, random=True), train_share=share, engine=ENGINE),
            Experiment(**parts, model=NETWORK, train_share=share, engine=ENGINE, training=training),
        ]
    return Study(experiments, "probe", metric="macro_auc")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ptbxl", type=Path, help="the database's folder, if it is not under the data root")
    parser.add_argument("--out", type=Path, default=Path("results/probe"))
    arguments = parser.parse_args()
    ptbxl = PTBXL(arguments.ptbxl, fs=100, lead="all")
    encoder = train_encoder(ptbxl, arguments.out / "encoder")
    result = comparison(ptbxl, encoder).run(arguments.out / "comparison", jobs=1, report=False)
    if result.failures:
        raise SystemExit("\n".join(result.failures.values()))

    TABLES.mkdir(exist_ok=True)
    tables = {name.partition("_ptbxl")[0]: table for name, table in Results(result.folder).tables.items()}
    for kind, file in (("patients_needed", "macro_auc.csv"), ("comparisons", "comparisons.csv")):
        (TABLES / file).write_text(tables[kind].files()[f"{tables[kind].name}.csv"], encoding="utf-8")
    for row in tables["patients_needed"].frame.itertuples():
        interval = f"{row.macro_auc_ci_low:.3f} to {row.macro_auc_ci_high:.3f}"
        print(f"{row.train_share:4.0%} {row.model:13} {row.macro_auc:.3f} ({interval})")


if __name__ == "__main__":
    main()
