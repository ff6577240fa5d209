"""Synthetic training beats: the training patients' own heartbeats, played in rhythms that they did not have."""
