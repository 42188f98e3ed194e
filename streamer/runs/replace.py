"""Make room for a new run, without losing a person's work in silence."""

import warnings
from contextlib import suppress
from pathlib import Path

from stages.errors import InputError
from streamer.runs import layout
from streamer.runs.reader import RunWarning, open_automatic

_FROM_EDITS = ("edits.jsonl", ".edits.lock", ".automatic.csv", ".automatic.json")


def remove_run(folder: Path) -> None:
    """Delete the run in `folder`, with its edits and its analysis. Leave any other files."""
    _save_handwork(folder)
    names = [*layout.FILES, layout.COLUMNS, *_FROM_EDITS]
    if (folder / layout.ANALYSIS).exists():
        names += [layout.CONTRACTIONS, layout.ANALYSIS]
    aux = folder.glob(layout.AUX_SAMPLES.format("[0-9]*"))
    for path in (*(folder / name for name in names), *aux):
        path.unlink(missing_ok=True)


def _save_handwork(folder: Path) -> None:
    from streamer.edits.log import EditLog
    from streamer.edits.table import is_changed_by_hand, set_aside

    with suppress(InputError):  # what is there is no run, or is damaged
        log = EditLog(folder)
        if is_changed_by_hand(open_automatic(folder), log):
            changed = f"{folder / layout.DISCHARGES} was changed by hand"
            warnings.warn(f"{changed}; it is kept as {set_aside(folder).name}.", RunWarning, 2)
        if log.done:
            lost = (
                f"The edits of the run that was in {folder} went with it: {len(log.done)} in all."
            )
            warnings.warn(lost, RunWarning, 2)
