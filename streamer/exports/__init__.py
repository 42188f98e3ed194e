"""Write a run in the formats of other programs."""

import filecmp
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from stages.errors import InputError
from streamer.exports.bids import write_events
from streamer.exports.content import Content
from streamer.exports.eaf import write_eaf
from streamer.exports.openhdemg import write_openhdemg
from streamer.exports.spikeinterface import write_npz
from streamer.runs.layout import FILES


@dataclass(frozen=True)
class Target:
    """A format to export to."""

    file_name: str
    write: Callable[[Content, Path], None]
    """May write further files beside the one named."""


TARGETS = {
    "eaf": Target("discharges.eaf", write_eaf),
    "openhdemg": Target("openhdemg.json", write_openhdemg),
    "spikeinterface": Target("sorting.npz", write_npz),
    "events-tsv": Target("events.tsv", write_events),
}


def export(content: Content, target: Target, path: Path, *, overwrite: bool = False) -> list[Path]:
    """Write the files of one export, whole or not at all, and return their paths.

    A file that is there already and differs may have been edited by hand, so it is kept unless
    ``overwrite`` is true.
    """
    suffix = Path(target.file_name).suffix
    if path.suffix.lower() != suffix:
        raise InputError(f"--out is {path}; give a file name that ends in {suffix}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".export-", dir=path.parent) as scratch:
            target.write(content, Path(scratch, path.name))
            moves = {new: path.with_name(new.name) for new in Path(scratch).iterdir()}
            for new, place in moves.items():
                if place.name.lower() in FILES:
                    raise InputError(f"{place.name} is a run's own file. Give --out another name.")
                if place.exists() and not overwrite and not filecmp.cmp(new, place, shallow=False):
                    raise InputError(
                        f"{place} exists and differs from this export. "
                        "Give --out another name, or add --overwrite."
                    )
            return sorted((new.replace(place) for new, place in moves.items()), reverse=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place with --out."
        ) from None
