"""Choosing settings inside each fold, on its validation patients. docs/tuning.md describes it."""
