"""Replay, metrics, tuning and the report.

    recordings → a Collection → Jobs → an Executor → Playback and Tally → results → tables, report

The forecaster takes seconds to import, so it is imported only inside a job. The process that hands
out the jobs refuses a mistake, or starts its workers, without that wait.
"""
