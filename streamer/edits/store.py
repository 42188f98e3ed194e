"""A run folder that is open for correction."""

import json
import os
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from stages.errors import InputError
from stages.events import Event, Gap, Marker, event_from_dict
from stages.unit import Unit
from streamer.edits import table
from streamer.edits.apply import with_edits
from streamer.edits.columns import read_columns
from streamer.edits.edit import Edit, Key, Net, Rating
from streamer.edits.log import EditLog
from streamer.runs import layout, open_automatic, open_aux
from streamer.runs.discharges import Discharges
from streamer.runs.log import read_start
from streamer.runs.run import Run
from streamer.runs.table import format_table

# The table and the units as the run left them: for `--reset`, and to open a long run quickly.
FIRST_TABLE, FIRST_UNITS = ".automatic.csv", ".automatic.json"
LINES_AT_A_TIME = 1_000
LONG_LOG_BYTES = 30_000_000  # of events; a shorter log is read in a third of a second
ALIVE_S = 3.0  # a run that is going rewrites its run.json more often than this


class Conflict(InputError):
    """The run has been edited since the caller last looked."""


class Store:
    """Makes edits, and keeps `discharges.csv` and `units.json` in step. Any thread may use it."""

    def __init__(self, folder: Path, *, hurried: bool = False) -> None:
        """If `hurried`, a long run's table is taken on trust until `verify`, but never edited."""
        self.folder = folder
        read_start(folder)  # which says so if this is no run
        self.log = EditLog(folder)
        self._events = _identity(folder / layout.EVENTS)
        quick = _open_quickly(folder, written_over=bool(self.log.tables))
        self._verified = True
        if not quick and hurried and self._events[1] > LONG_LOG_BYTES:
            name = FIRST_TABLE if self.log.tables else layout.DISCHARGES
            quick = _from_table(folder, name, FIRST_UNITS if self.log.tables else layout.UNITS)
            self._verified = quick is None
        self.automatic = quick or open_automatic(folder)
        self._whole = quick is None
        self._lock, self._saving, self._reading = (threading.RLock() for _ in range(3))
        self._run, self._version = self.automatic, 0
        self._over = self.automatic.ended

    def verify(self) -> None:
        """Put the run's own events in the place of a table that was taken on trust."""
        if not self._verified:
            with self._reading:
                if not self._verified:
                    self._become(open_automatic(self.folder))

    def complete(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Fetch the gaps and markers, which a quick opening leaves out. `meanwhile` may wait."""
        self.verify()
        if not self._whole:
            events = list(
                _events_with(self.folder / layout.EVENTS, meanwhile, b'"gap"', b'"marker"')
            )
            gaps = [event for event in events if isinstance(event, Gap)]
            markers = [event for event in events if isinstance(event, Marker)]
            markers.sort(key=lambda marker: marker.time_s)
            self._become(replace(self.automatic, gaps=gaps, markers=markers))

    def _become(self, whole: Run) -> None:
        with self._lock:
            self.automatic, self._version, self._whole, self._verified = whole, -1, True, True

    @contextmanager
    def looking(self) -> Iterator[EditLog]:
        """Lend the log, with what other programs have added to it."""
        with self._lock:
            self.log.refresh()
            yield self.log

    def check(self, revision: int) -> None:
        """Raise `Conflict` unless the edits are at this revision."""
        with self.looking() as log:
            if revision != log.revision:
                raise Conflict(
                    "Another tab or program edited this run just now, so that was not done. "
                    "Look again, and repeat it if it is still needed."
                )

    def look(self) -> tuple[Run, int]:
        """Return the run with the edits in force, also another program's, and their revision."""
        with self.looking():
            if self._version != self.log.version:
                self._run = with_edits(self.automatic, self.log.net)
                self._version = self.log.version
            return self._run, self.log.revision

    def net(self) -> Net:
        """Return the sum of the edits in force, which later edits leave as it is."""
        with self._lock:
            return self.log.net.copy()

    def free_number(self) -> int:
        """Return the lowest number that no unit of this run has ever had."""
        return 1 + max([self.log.highest_unit, *(unit.unit for unit in self.automatic.units)])

    def commit(self, edit: Edit, revision: int) -> None:
        """Make an edit that was worked out at this revision."""
        with self._writing(revision):
            self.log.append("edit", edit.to_dict())

    def undo(self, revision: int) -> None:
        """Take back the last edit."""
        with self._writing(revision):
            if not self.log.done:
                raise InputError("There is nothing to undo.")
            self.log.append("undo")

    def redo(self, revision: int) -> None:
        """Make again the edit that was last undone."""
        with self._writing(revision):
            if not self.log.undone:
                raise InputError("There is nothing to redo.")
            self.log.append("redo")

    def rate(self, ratings: dict[Key, Rating], revision: int) -> None:
        """Keep ratings that follow from the edits up to this revision."""
        with self._writing(revision):
            if self.log.net.count:
                self.log.append("rate", Edit(label="", ratings=ratings).to_dict())

    @contextmanager
    def _writing(self, revision: int | None = None) -> Iterator[None]:
        self.verify()
        self._check_over()
        with self._explaining(), self._lock, self.log.locked():
            if _identity(self.folder / layout.EVENTS) != self._events:
                raise InputError(f"The run in {self.folder} has changed. Open it again.")
            if revision is not None:
                self.check(revision)
            yield

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Make room, close the "
                "program that has its files open, or work on a copy."
            ) from None

    def _check_over(self) -> None:
        """Refuse a run that is still going: its writer and this one would share the table."""
        if self._over:
            return
        summary = self.folder / layout.SUMMARY
        if summary.exists():
            written = summary.stat().st_mtime
            time.sleep(min(max(written + ALIVE_S - time.time(), 0), ALIVE_S))
            if summary.stat().st_mtime != written:
                raise InputError(f"The run in {self.folder} is still going. End it, then edit it.")
        self._over = True

    def is_changed_by_hand(self) -> bool:
        """Tell whether another program has changed `discharges.csv`."""
        self.verify()
        return table.is_changed_by_hand(self.automatic, self.log)

    def save(self, meanwhile: Callable[[], None] = lambda: None) -> Path | None:
        """Write the results. Return where a table that was changed by hand is kept, if one was.

        `meanwhile` is called again and again. It may wait, or raise to give up.
        """
        self.verify()
        self._check_over()
        path, partial = self.folder / layout.DISCHARGES, self.folder / f".{os.getpid()}.partial"
        with self._saving, self._explaining():
            with self._lock:
                run, version = self.look()[0], self.log.version
            self._keep_first()
            try:
                # Not under the lock: for a long run it takes seconds, and edits must not wait.
                if run.edits:
                    with partial.open("w", encoding="utf-8", newline="") as file:
                        lines = format_table(run.discharges, run.rate_hz, edited=True)
                        while file.write("".join(islice(lines, LINES_AT_A_TIME))):
                            meanwhile()
                else:
                    shutil.copyfile(self.folder / FIRST_TABLE, partial)
                with self._writing():
                    kept = table.set_aside(self.folder) if self.is_changed_by_hand() else None
                    prints = {"is": table.fingerprint(partial), "was": table.fingerprint(path)}
                    self.log.append("table", {**prints, "version": version})
                    _write_units(self.folder / layout.UNITS, run)
                    partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        return kept

    def _keep_first(self) -> None:
        if all((self.folder / name).is_file() for name in (FIRST_TABLE, FIRST_UNITS)):
            return
        with self._writing():
            run, path = self.automatic, self.folder / layout.DISCHARGES
            if table.fingerprint(path) == table.stated_fingerprint(self.folder):
                with path.open(encoding="utf-8", newline="") as lines:
                    layout.replace_file(self.folder / FIRST_TABLE, lines)
            else:
                run = run if self._whole else open_automatic(self.folder)
                lines = format_table(run.discharges, run.rate_hz)  # type: ignore[assignment]
                layout.replace_file(self.folder / FIRST_TABLE, lines)
            _write_units(self.folder / FIRST_UNITS, run)


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_ino, status.st_size


def _events_with(path: Path, meanwhile: Callable[[], None], *words: bytes) -> Iterator[Event]:
    """Yield the events whose lines hold a word, without looking at the millions of others."""
    with path.open("rb") as file:
        while block := file.read(2**20) + file.readline():
            meanwhile()
            for word in words:
                end = 0
                while (at := block.find(word, end)) >= 0:
                    end = block.find(b"\n", at) + 1 or len(block)
                    try:
                        data = json.loads(block[block.rfind(b"\n", 0, at) + 1 : end])
                        if f'"{data["type"]}"'.encode() == word:
                            yield event_from_dict(data)
                    except (ValueError, KeyError, TypeError):
                        raise InputError(f"A line of {path} is damaged.") from None


def _write_units(path: Path, run: Run) -> None:
    names = {number: {"name": name} for number, name in run.unit_names.items()}
    units = [u.to_dict() | {"lost": u.unit in run.lost} | names.get(u.unit, {}) for u in run.units]
    layout.write_json(path, {"units": units})


def _open_quickly(folder: Path, *, written_over: bool) -> Run | None:
    """Return the automatic run from its table, without its events, if that table is untouched."""
    stated = table.stated_fingerprint(folder)
    sources = [(FIRST_TABLE, FIRST_UNITS)]
    if not written_over:
        sources.append((layout.DISCHARGES, layout.UNITS))
    for discharges, units in sources:
        if stated and table.fingerprint(folder / discharges) == stated:
            return _from_table(folder, discharges, units, read_columns(folder, stated))
    return None


def _from_table(
    folder: Path, discharges: str, units: str, copy: Discharges | None = None
) -> Run | None:
    """Return an ended run from two of its files, without gaps and markers; None if they fail."""
    with suppress(InputError, OSError, ValueError, KeyError, TypeError):
        summary = layout.read_json(folder / layout.SUMMARY)
        listed = layout.read_json(folder / units)["units"]
        if summary["end_reason"] and len(listed) == summary["totals"]["units"]:
            run = Run(
                start=read_start(folder),
                units=[Unit.from_dict(data) for data in listed],
                lost=frozenset(data["unit"] for data in listed if data.get("lost")),
                discharges=(copy or table.read_table(folder / discharges)).in_order(),
                gaps=[],
                statuses=[],
                markers=[],
                duration_s=float(summary["totals"]["duration_s"]),
                end_reason=summary["end_reason"],
                aux=open_aux(folder),
                folder=folder,
            )
            if np.isin(run.discharges.unit, [unit.unit for unit in run.units]).all():
                return run
    return None
