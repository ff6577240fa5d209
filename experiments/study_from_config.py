"""Run a study from a config, and read its scores in Python.

    python experiments/study_from_config.py [CONFIG] [KEY=VALUE ...]

CONFIG is `demo` by default. `paper` is the whole study of Merdjanovska and Rashkovska (2023).
"""

import sys

from ecgdl import Study

config, *overrides = sys.argv[1:] or ["demo"]
result = Study.from_config(config, overrides).run()
print(result.table)

for name, scores in zip(result.experiments, result.scores(), strict=True):
    print(f"{name}: {scores.macro_f1_pooled:.3f}, 95% interval {scores.ci_low:.3f} to {scores.ci_high:.3f}")
sys.exit(1 if result.failures else 0)
