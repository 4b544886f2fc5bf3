"""Run folders: what a run measured, and the recording that lets it be processed again."""

from sdr.runs.reader import Run, read_run

__all__ = ["Run", "read_run"]
