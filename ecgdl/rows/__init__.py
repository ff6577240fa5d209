"""Stored rows: the results of finished experiments, kept small enough to ship, and set beside a run's own."""
