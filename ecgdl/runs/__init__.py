"""Storage of results, and the executors that run folds."""
