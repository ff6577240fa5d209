"""Datasets decoded and resampled once, into memory-mapped files that are keyed by content."""
