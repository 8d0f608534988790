"""Replay, metrics, tuning and the report."""
