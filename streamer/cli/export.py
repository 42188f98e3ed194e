"""`emg-streamer export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sinks.text import printable
from stages.errors import InputError
from streamer import exports
from streamer.cli.options import Dtype
from streamer.exports.content import Content
from streamer.runs import open_run


def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder, as --out wrote it.")],
    to: Annotated[str, Option(metavar="FORMAT", help=f"One of {', '.join(exports.TARGETS)}.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Where to write it. Default: into DIR.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a file that differs from this export.")
    ] = False,
    recording: Annotated[
        Path | None,
        Option(metavar="FILE", help="The recording, if it has moved since it was decomposed."),
    ] = None,
    dtype: Dtype = None,
) -> None:
    """Write a run for EMGLAB, openhdemg or SpikeInterface, or as a BIDS events table."""
    target = exports.TARGETS.get(to.lower())
    if target is None:
        raise InputError(f"--to is {to!r}; use one of {', '.join(exports.TARGETS)}.")
    content = Content(open_run(folder), folder, recording, dtype)
    if not content.run.ended:
        content.notes.append("The run was killed or is still going; this is what had become final.")
    path = out / target.file_name if out and out.is_dir() else out or folder / target.file_name
    written = exports.export(content, target, path, overwrite=overwrite)
    for line in (*content.notes, *(f"Wrote {path}" for path in written)):
        print(printable(line))
