"""Matching detected events to reference ones, under the name that scripts import."""

from ecgdl.processing.events import TOLERANCE_S, EventCounts, count_events, match_events

__all__ = ["TOLERANCE_S", "EventCounts", "count_events", "match_events"]
