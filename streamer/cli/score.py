"""`emg-streamer score`."""

import math
from pathlib import Path
from typing import Annotated

from rich.console import Console
from rich.table import Table
from typer import Argument, Option

from sinks.text import printable
from stages.errors import InputError
from streamer import scoring
from streamer.annotations import read_annotation


def score(
    reference: Annotated[
        Path, Argument(metavar="REFERENCE", help="The truth: an .eaf, a CSV or a run folder.")
    ],
    found: Annotated[Path, Argument(metavar="FOUND", help="What to score, in any of these forms.")],
    start_s: Annotated[
        float, Option("--from", metavar="SECONDS", help="Leave out the discharges before this.")
    ] = 0.0,
    tolerance_ms: Annotated[
        float, Option(metavar="MS", help="How far apart two matching discharges may be.")
    ] = 1000 * scoring.TOLERANCE_S,
) -> None:
    """Compare a decomposition with a reference, unit by unit."""
    if not 0 < tolerance_ms < math.inf:
        raise InputError(f"--tolerance-ms is {tolerance_ms:g}; use a time above 0, such as 0.5.")
    trains = read_annotation(reference), read_annotation(found)
    print_score(scoring.score(*trains, start_s=start_s, tolerance_s=tolerance_ms / 1000))


def print_score(result: scoring.Score) -> None:
    """Write a table of the reference's units, and the means, to standard output."""
    table = Table(box=None, pad_edge=False)
    headings = ("Unit", "Found as", "Discharges", "Missed", "False alarms", "Sensitivity")
    for heading in (*headings, "Accuracy"):
        table.add_column(heading, justify="right", overflow="fold")
    for unit in result.units:
        table.add_row(
            printable(unit.unit),
            printable(unit.partner or "-"),
            *map(str, (unit.count, unit.misses, unit.false_alarms)),
            f"{unit.sensitivity:.1%}",
            f"{unit.accuracy:.1%}",
        )
    console = Console(highlight=False, markup=False, emoji=False)
    console.print(table)
    print(f"Accuracy {result.accuracy:.1%}, sensitivity {result.sensitivity:.1%} (means of units).")
    if result.extra_units:
        names = printable(", ".join(result.extra_units))
        print(f"Extra units: {names}, with {result.extra_share:.1%} as many discharges.")
