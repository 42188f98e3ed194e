"""Writes a run folder while the run goes on."""

import asyncio
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sinks.base import BatchSink, Health, event_json
from sinks.roster import Roster
from stages.errors import InputError
from stages.events import AuxBlock, Discharge, End, Event, Gap, Start, UnitChange
from stages.unit import Unit
from streamer.runs import layout
from streamer.runs.auxiliary import AuxWriter
from streamer.runs.discharges import Discharges, Row
from streamer.runs.log import read_log
from streamer.runs.raw import RAW_DTYPE, write_raw_header
from streamer.runs.replace import remove_run
from streamer.runs.run import apply_merges, row_of
from streamer.runs.spool import Spool
from streamer.runs.table import HEADER, format_row, write_discharges
from streamer.runs.units import write_units
from streamer.sources.base import Chunk, SourceInfo

FLUSH_EVERY_S = 0.1  # well inside the one second that a killed run may lose
SNAPSHOT_EVERY_S = 2.0  # units.json is there for a warm start after a crash


class RunWriter(BatchSink):
    """The sink behind ``--out``. Only its own thread waits for the disk."""

    def __init__(
        self, folder: Path, info: SourceInfo, *, live: bool, overwrite: bool, units: Sequence[Unit]
    ) -> None:
        self._folder, self._info = folder, info
        self._live, self._overwrite, self._start_units = live, overwrite, units
        self._raw: Spool | None = None
        self._aux = AuxWriter(folder)
        self._lock = threading.Lock()  # guards the roster and the totals
        self._roster = Roster()
        self._totals: Counter[str] = Counter(provisional=0, revised=0, retracted=0, final=0, gaps=0)
        self._tabled: set[int] = set()  # the units that have rows
        self._start: Start | None = None
        self._last: Event | None = None
        self._health: Health | None = None
        self._started_at = ""
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_writing, name="run folder", daemon=True)

    @property
    def name(self) -> str:
        return "run folder"

    async def open(self) -> None:
        try:
            await asyncio.to_thread(self._create)
        except OSError as error:
            raise InputError(
                f"Cannot write to {self._folder}: {error.strerror}. Give --out another folder."
            ) from None
        self._thread.start()

    def _create(self) -> None:
        folder = self._folder
        layout.check_free(folder, overwrite=self._overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        if self._overwrite:
            remove_run(folder)
        self._events = Spool(folder / layout.EVENTS)
        self._table = Spool(folder / layout.DISCHARGES)
        self._table.append(HEADER.encode())
        self._spools = [self._events, self._table]
        if self._start_units:
            write_units(folder / layout.START_UNITS, self._start_units)
        details = self._info.details
        if self._live or (details.get("kind") == "file" and not details.get("path")):  # the demo
            write_raw_header(folder, self._info)
            self._raw = Spool(
                folder / layout.RAW_SAMPLES, filler=np.array(np.nan, RAW_DTYPE).tobytes()
            )
            self._spools.insert(0, self._raw)  # first claim on the disk: all else follows from it
        for spool in self._spools:
            spool.flush()

    def record(self, chunk: Chunk) -> None:
        """Add to the raw signal. Any thread may call this."""
        if self._raw is not None:
            if chunk.lost_samples:
                width = len(self._info.channel_names)
                self._raw.pad(chunk.lost_samples * width * RAW_DTYPE.itemsize)
            self._raw.append(chunk.samples.astype(RAW_DTYPE, copy=False).tobytes())

    def record_aux(self, block: AuxBlock) -> None:
        """Add to an auxiliary channel. Any thread may call this."""
        self._aux.append(block)

    def take(self, events: Iterable[Event]) -> None:
        lines, rows, rate_hz = [], [], self._info.rate_hz
        try:
            for event in events:
                lines.append(event_json(event))
                self._last = event
                if not isinstance(event, Discharge):
                    self._note(event)
                    continue
                self._totals[event.state] += 1
                if event.state == "final":
                    self._tabled.add(event.unit)
                    rows.append(format_row(row_of(event), rate_hz))
        finally:
            self._events.append("\n".join([*lines, ""]).encode())
            self._table.append("".join(rows).encode())

    def _note(self, event: Event) -> None:
        if isinstance(event, UnitChange):
            with self._lock:
                self._roster.take(event)
        elif isinstance(event, Gap):
            self._totals["gaps"] += 1
        elif isinstance(event, Start):
            self._started_at = datetime.now(UTC).isoformat(timespec="seconds")
            self._start = event

    def on_health(self, health: Health) -> None:
        self._health = health

    async def close(self) -> None:
        self._closing.set()
        await asyncio.to_thread(self._thread.join)

    def _keep_writing(self) -> None:
        due = 0.0
        while not self._closing.wait(FLUSH_EVERY_S):
            if self.problem or (self._start and time.monotonic() >= due):
                self._attempt(self._flushes() + self._snapshot())
                due = time.monotonic() + SNAPSHOT_EVERY_S
            else:
                self._attempt(self._flushes())
        spools = self._spools + self._aux.spools
        self._attempt(self._flushes() + self._snapshot() + [spool.close for spool in spools])
        if self._tabled & self._roster.merged.keys() and not self.problem:
            self._attempt([self._apply_merges])
        if not self.problem:
            self._attempt([self._seal])
        if not self.problem and any(spool.lost_bytes for spool in spools):
            self.problem = f"the disk took nothing for so long that {self._folder} has holes"

    def _flushes(self) -> list[Callable[[], None]]:
        return [*(spool.flush for spool in self._spools + self._aux.spools), self._aux.describe]

    def _snapshot(self) -> list[Callable[[], None]]:
        syncs = [spool.sync for spool in self._spools + self._aux.spools if self._live]
        return [self._write_units, self._write_summary, *syncs]

    def _attempt(self, steps: Sequence[Callable[[], None]]) -> None:
        problem = None
        for step in steps:
            try:
                step()
            except OSError as error:
                problem = problem or f"cannot write to {self._folder}: {error.strerror}"
        self.problem = problem

    def _write_units(self) -> None:
        with self._lock:
            units, lost = self._roster.units, set(self._roster.lost)
        write_units(self._folder / layout.UNITS, units, lost)

    def _seal(self) -> None:
        """Note what the finished table is like, so that a change by hand shows, and copy it."""
        from streamer.edits.columns import write_columns
        from streamer.edits.table import fingerprint

        table = fingerprint(self._folder / layout.DISCHARGES)
        self._write_summary(table=table)
        write_columns(self._folder, table)

    def _write_summary(self, table: str | None = None) -> None:
        start, last = self._start, self._last
        if start is None or last is None:
            return
        with self._lock:
            units = len(self._roster.units)
        summary = {
            "started": self._started_at,
            "end_reason": last.reason if isinstance(last, End) else None,
            "rate_hz": start.rate_hz,
            "source": start.source,
            "settings": start.settings,
            "versions": start.versions,
            "totals": {"duration_s": last.at_s, "units": units, **self._totals},
            "sinks": [asdict(sink) for sink in self._health.sinks] if self._health else [],
            "table": table,
        }
        layout.write_json(self._folder / layout.SUMMARY, summary)

    def _apply_merges(self) -> None:
        write_discharges(self._folder / layout.DISCHARGES, self._merged_rows(), self._info.rate_hz)

    def _merged_rows(self) -> Iterator[Row]:
        """Yield the finals in time order, holding only those that a merge could reorder."""
        reach_s = max(abs(shift_s) for _, shift_s in self._roster.merged.values())
        held = Discharges.of()
        for part in read_log(self._folder):
            if isinstance(part, Discharges) and len(part):
                settled_s = part.time_s[-1] - reach_s
                apply_merges(part, self._roster)
                held = Discharges.joined([held, part]).in_order()
                yield from held.select(held.time_s < settled_s)
                held = held.select(held.time_s >= settled_s)
        yield from held
