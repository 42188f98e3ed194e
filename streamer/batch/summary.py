"""The table of a batch: one row for each recording."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from sinks.text import printable
from stages.errors import InputError
from streamer.batch.job import Outcome
from streamer.runs.layout import replace_file

SUMMARY = "summary.csv"

_FIGURES = (
    "duration_s",
    "rate_hz",
    "channels",
    "units",
    "good_units",
    "discharges",
    "mean_confidence",
    "gaps",
)


def check_out(out: Path, *, overwrite: bool) -> None:
    """Raise `InputError` unless a batch may be written to ``out``."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a folder.")
    if (out / SUMMARY).exists() and not overwrite:
        with (out / SUMMARY).open("rb") as file:
            if not file.read(16).startswith(b"file,status,run,"):
                raise InputError(
                    f"{out / SUMMARY} is not as a batch wrote it. Rename it, or add --overwrite."
                )


def write_summary(out: Path, outcomes: Iterable[Outcome]) -> None:
    """Write the table. Of several outcomes for one file, the last counts."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(("file", "status", "run", *_FIGURES, "error"))
    for file, outcome in sorted({outcome.file: outcome for outcome in outcomes}.items()):
        status = "failed" if outcome.error else "done" if outcome.figures else "pending"
        figures = (outcome.figures.get(name) for name in _FIGURES)
        table.writerow((_text(file), status, _text(outcome.run), *figures, _text(outcome.error)))
    replace_file(out / SUMMARY, [text.getvalue()])


def _text(value: str) -> str:
    """Return a cell that no spreadsheet will run as a formula."""
    value = printable(value).strip()
    return "'" + value if value.startswith(("=", "+", "-", "@")) else value
