"""The `report` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sinks.text import printable
from stages.errors import InputError

REPORT = "report.html"


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder, as --out wrote it.")],
    out: Annotated[
        Path | None,
        Option(metavar="FILE.html", help=f"Where to write it. Default: DIR/{REPORT}."),
    ] = None,
) -> None:
    """Write a run's report: one HTML file that needs nothing else."""
    from streamer.report import render_report
    from streamer.runs import open_run
    from streamer.runs.layout import replace_file

    path = out or folder / REPORT
    if path.suffix.lower() not in (".html", ".htm"):  # so that a slip cannot replace a recording
        raise InputError(f"--out is {path}; give a file name that ends in .html.")
    run = open_run(folder)
    try:
        replace_file(path, [render_report(run)])
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place with --out."
        ) from None
    if not run.ended:
        print("The run was killed or is still going; the report covers what had become final.")
    print(printable(f"Wrote {path}"))
