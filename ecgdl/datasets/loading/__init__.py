"""From a dataset to checked recordings and their signals, which are read once and then memory-mapped."""
