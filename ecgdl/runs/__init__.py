"""From an experiment to its stored folds: the plan, its hash, the jobs, where they run, and the run folder."""
