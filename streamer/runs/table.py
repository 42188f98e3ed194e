"""The table of discharges: `discharges.csv`."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from streamer.runs.layout import replace_file

HEADER = "time_s,unit,confidence,rating,sample,lsl_time\n"


class Row(NamedTuple):
    """A final discharge."""

    time_s: float
    unit: int
    confidence: float | None = None
    rating: str | None = None
    lsl_time: float | None = None


def _label(unit: int | str) -> str:
    """Return a unit's label as a cell that no spreadsheet will run as a formula."""
    text = str(unit)
    if text.startswith(("=", "+", "-", "@", "\t", "\r")) and not text[1:].isdecimal():
        text = "'" + text
    if any(mark in text for mark in ',;"\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def format_row(row: tuple, rate_hz: float) -> str:
    """Return the line for ``(time_s, unit, confidence, rating)``, with or without ``lsl_time``."""
    time_s, unit, confidence, rating = row[:4]
    lsl_time = row[4] if len(row) > 4 else None
    return (
        f"{time_s:.6f},{unit if isinstance(unit, int) else _label(unit)},"
        f"{'' if confidence is None else format(confidence, '.6g')},{rating or ''},"
        f"{round(time_s * rate_hz)},{'' if lsl_time is None else format(lsl_time, '.6f')}\n"
    )


def write_discharges(path: Path, rows: Iterable[tuple], rate_hz: float) -> None:
    """Write rows, given in time order. ``sample`` counts at the recording's `rate_hz`."""
    replace_file(path, chain([HEADER], (format_row(row, rate_hz) for row in rows)))
