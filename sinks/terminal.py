"""The terminal view: progress and warnings while a run goes, then a table of its units."""

import asyncio
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from statistics import median_low

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sinks.base import STALE_S, BatchSink, Health
from sinks.notices import Warnings, is_warning, tell_unexplained
from sinks.roster import Roster, best_channels, verdict
from sinks.text import counted, figure, printable
from stages.events import Discharge, End, Event, Gap, Marker, Start, Status, UnitChange
from stages.unit import Unit

REFRESH_S = 0.25
GAPS_LISTED = 10  # a train of stimuli makes hundreds; the rest are counted
MARKERS_LISTED = 20  # the same; the progress line has the latest
CHANNELS_NAMED = 8
WARNINGS_REPEATED = 4
_VERDICT_STYLES = {"good": "green", "fair": "yellow", "doubtful": "red"}


class TerminalSink(BatchSink):
    """Writes progress to standard error from its own thread: a paused terminal stops nothing."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._notes: deque[Text] = deque(maxlen=200)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._show, name="terminal", daemon=True)
        self._roster = Roster()
        self._health = Health(source="")
        self._start: Start | None = None
        self._end: End | None = None
        self._followed = 0
        self._finals = self._markers = 0
        self._marker = ""
        self._warnings = Warnings()
        self._unexplained: Counter[int] = Counter()  # seconds, by whole percent
        self._rejected: set[int] = set()
        self._gaps: Counter[str] = Counter()

    @property
    def name(self) -> str:
        return "terminal"

    def note(self, message: str, style: str = "") -> None:
        """Show a line above the progress."""
        self._notes.append(Text(printable(message), style))

    async def open(self) -> None:
        self._thread.start()

    def take(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Discharge):
                self._finals += event.state == "final"
            else:
                self._take_news(event)

    def _take_news(self, event: Event) -> None:
        if isinstance(event, UnitChange):
            self._roster.take(event)
            self._followed = len(self._roster.followed)
        elif isinstance(event, Status):
            self._take_status(event)
        elif isinstance(event, Marker):
            self._markers, self._marker = self._markers + 1, printable(event.text[:80])
            if self._markers <= MARKERS_LISTED:
                self.note(f"{event.time_s:.1f} s  Marker: {self._marker}", "cyan")
        elif isinstance(event, Gap):
            self._gaps[event.reason] += 1
            if self._gaps[event.reason] <= GAPS_LISTED:
                length_ms = 1000 * (event.end_s - event.time_s)
                self.note(
                    f"{event.time_s:.1f} s  Gap of {length_ms:.0f} ms: {event.reason}.", "yellow"
                )
        elif isinstance(event, Start):
            self._start = event
            names = event.source["channel_names"]
            channels = f"channel{'s' * (len(names) > 1)} {', '.join(names)}"
            if len(names) > CHANNELS_NAMED:
                channels = f"{len(names)} channels, {names[0]} to {names[-1]},"
            self.note(f"Decomposing {event.source['name']}: {channels} at {event.rate_hz:g} Hz.")
        elif isinstance(event, End):
            self._end = event

    def _take_status(self, status: Status) -> None:
        if status.code == "signal":
            if (share := status.data.get("unexplained_share")) is not None:
                self._unexplained[round(100 * min(share, 1))] += 1
            return
        self._warnings.take(status)
        if status.code == "action" and status.data.get("action") == "reject":
            self._rejected.add(status.data["unit"])
        when = f"{status.at_s:.1f} s  " if status.at_s else ""
        plain = status.code == "action" or status.data.get("warning") is False
        self.note(
            when + status.message,
            "bold yellow" if is_warning(status) else "" if plain else "yellow",
        )

    def on_health(self, health: Health) -> None:
        if self._start is None and health.source_problem not in (None, self._health.source_problem):
            self.note(f"{health.source}: {health.source_problem}.", "yellow")
        self._health = health

    async def close(self) -> None:
        self._closing.set()
        await asyncio.to_thread(self._thread.join, 1.0)

    def _show(self) -> None:
        with suppress(OSError, SystemExit):  # the terminal has gone, which the run can bear
            if not self._console.is_terminal:
                self._keep_showing(lambda: None)
                return
            with Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            ) as live:
                self._keep_showing(lambda: live.update(self._progress(), refresh=True))

    def _keep_showing(self, refresh: Callable[[], None]) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(REFRESH_S)
            while self._notes:
                self._console.print(self._notes.popleft(), soft_wrap=True)
            refresh()

    def _progress(self) -> Table:
        health = self._health
        duration_s = self._start.source["duration_s"] if self._start else None
        text = Text(f"{health.at_s:.1f} s" + (f" of {duration_s:.1f}" if duration_s else ""))
        if self._followed:
            text.append(
                f"  {counted(self._followed, 'unit')}, {counted(self._finals, 'discharge')}"
            )
        else:
            text.append("  learning units")
        if self._marker:
            text.append(f"  {self._marker[:24]}", "cyan")
        if self._warnings.unsuitable:
            text.append("  cannot be decomposed", "bold red")
        if health.source_problem:
            text.append("  no signal", "bold red")
        elif health.lag_s > STALE_S:
            text.append(f"  {health.lag_s:.1f} s behind", "bold red")
        line = Table.grid(padding=(0, 2))
        line.add_row(*([ProgressBar(duration_s, health.at_s, 30)] if duration_s else []), text)
        return line

    def print_result(self) -> None:
        """Write the table of units to standard output, if the run came to an end."""
        if self._end is None:
            return
        console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
        if not console.is_terminal:
            console.width = 200  # a row to a line, whatever a unit's reason
        lost = self._roster.lost - self._rejected  # one that had no discharges was a false start
        units = [unit for unit in self._roster.units if unit.discharges or unit.unit not in lost]
        if units:
            console.print(self._unit_table(units))
        stopped = ", until stopped" if self._end.reason == "stopped" else ""
        markers = f", with {counted(self._markers, 'marker')}" if self._markers else ""
        console.print(
            f"{counted(len(units), 'unit')} and {counted(self._finals, 'discharge')} "
            f"in {self._end.at_s:.2f} s of signal{stopped}{markers}."
        )
        if units and self._unexplained:
            console.print(tell_unexplained(median_low(self._unexplained.elements()) / 100))
        for line in self._warnings.lines(WARNINGS_REPEATED):
            console.print(printable(line), style="yellow")
        explained = self._end.reason == "error" or self._warnings.unsuitable
        if not units and self._end.at_s and not explained:
            console.print(
                "No potential recurred clearly above the noise. Is this the right channel?"
            )
        if self._gaps:
            counts = ", ".join(f"{count} {reason}" for reason, count in self._gaps.items())
            console.print(printable(f"Gaps: {counts}."))

    def _unit_table(self, units: list[Unit]) -> Table:
        """Return the units by number; on several channels, by where they show best."""
        names = self._start.source["channel_names"] if self._start else ()
        placed = len(names) > 1
        table = Table(box=None, pad_edge=False)
        cv = "CV" if placed else "Interval CV"
        for heading in ("Unit", "Discharges", "Rate (Hz)", cv, "SNR", "Accuracy"):
            table.add_column(heading, justify="right", no_wrap=True)
        if placed:
            table.add_column("Best on", overflow="fold")
        table.add_column("Verdict", overflow="fold")
        if len(names) > CHANNELS_NAMED:
            units.sort(key=lambda unit: best_channels(unit)[0])
        for unit in units:
            said = Text(verdict(unit), _VERDICT_STYLES.get(unit.verdict, ""))
            if unit.unit in self._roster.lost:
                said.append(", rejected" if unit.unit in self._rejected else ", lost")
            best = [names[channel] for channel in best_channels(unit)[:2] if placed]
            table.add_row(
                str(unit.unit),
                str(unit.discharges),
                figure(unit.rate_hz, ".1f"),
                figure(unit.interval_cv, ".2f"),
                figure(unit.snr, ".0f"),
                figure(unit.accuracy, ".1%"),
                *[printable(", ".join(best))] * placed,
                said,
            )
        return table
