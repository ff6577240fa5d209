"""Run the MIT-BIH studies behind results_tables/ and the README, and copy their tables and figure into the checkout.

    python experiments/results_tables.py [FOLDER]

The runs are kept in FOLDER, `results` by default, so a second call trains nothing.
"""

import shutil
import sys
from pathlib import Path

from ecgdl import Study

ROOT = Path(__file__).parents[1]
TABLES = {
    "mitdb-form": ["macro_f1", "classes_mitdb_form_inter-patient"],
    "mitdb-quick": ["macro_f1", "inter_vs_intra", "classes_mitdb_form_holdout", "comparisons_mitdb_form_holdout"],
}

runs = Path(sys.argv[1] if sys.argv[1:] else "results")
for config, tables in TABLES.items():
    result = Study.from_config(config).run(runs / config)
    if result.failures:
        sys.exit(f"{config} failed: {result.failures}")
    (ROOT / "results_tables" / config).mkdir(parents=True, exist_ok=True)
    for table in tables:
        for suffix in ("csv", "md"):
            shutil.copy(result.folder / "tables" / f"{table}.{suffix}", ROOT / "results_tables" / config)
shutil.copy(runs / "mitdb-quick/figures/models_mitdb_form_holdout.png", ROOT / "results_tables/mitdb-quick")
