"""Run folders: writing them as a run goes, and opening them afterwards."""

from streamer.runs.layout import check_free, holds_run
from streamer.runs.raw import open_raw
from streamer.runs.reader import Run, open_run
from streamer.runs.table import Row, write_discharges
from streamer.runs.units import read_units

__all__ = [
    "Row",
    "Run",
    "check_free",
    "holds_run",
    "open_raw",
    "open_run",
    "read_units",
    "write_discharges",
]
