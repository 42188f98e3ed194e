"""The terminal view: progress and warnings while a run goes, then a table of its units."""

import asyncio
import threading
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sinks.base import STALE_S, Health, Sink
from sinks.roster import Roster
from sinks.text import printable
from stages.events import Discharge, End, Event, Gap, Start, Status, UnitChange

REFRESH_S = 0.25
GAPS_LISTED = 10  # a train of stimuli makes hundreds; the rest are counted
REGULAR_CV = 0.3
_VERDICT_STYLES = {"good": "green", "fair": "yellow", "doubtful": "red"}


class TerminalSink(Sink):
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
        self._finals = 0
        self._gaps: Counter[str] = Counter()

    @property
    def name(self) -> str:
        return "terminal"

    def note(self, message: str, style: str = "") -> None:
        """Show a line above the progress."""
        self._notes.append(Text(printable(message), style))

    async def open(self) -> None:
        self._thread.start()

    async def send(self, event: Event) -> None:
        if isinstance(event, Discharge):
            self._finals += event.state == "final"
        elif isinstance(event, UnitChange):
            self._roster.take(event)
            self._followed = len(self._roster.followed)
        elif isinstance(event, Status) and event.code != "signal":
            self.note(f"{event.at_s:.1f} s  {event.message}", "yellow")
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
            self.note(f"Decomposing {event.source['name']}: {channels} at {event.rate_hz:g} Hz.")
        elif isinstance(event, End):
            self._end = event

    async def send_stale(self, event: Event) -> None:
        """Nothing is lost: only finals are shown."""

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
            text.append(f"  {_count(self._followed, 'unit')}, {_count(self._finals, 'discharge')}")
        else:
            text.append("  learning units")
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
        console = Console(highlight=False, markup=False, soft_wrap=True)
        units = self._roster.units
        if units:
            console.print(self._unit_table())
        stopped = ", until stopped" if self._end.reason == "stopped" else ""
        console.print(
            f"{_count(len(units), 'unit')} and {_count(self._finals, 'discharge')} "
            f"in {self._end.at_s:.2f} s of signal{stopped}."
        )
        if not units and self._end.at_s and self._end.reason != "error":
            console.print(
                "No potential recurred clearly above the noise. Is this the right channel?"
            )
        if self._gaps:
            counts = ", ".join(f"{count} {reason}" for reason, count in self._gaps.items())
            console.print(printable(f"Gaps: {counts}."))

    def _unit_table(self) -> Table:
        table = Table(box=None, pad_edge=False)
        for heading in ("Unit", "Discharges", "Rate (Hz)", "Interval CV", "SNR", "Accuracy"):
            table.add_column(heading, justify="right")
        table.add_column("Verdict")
        for unit in self._roster.units:
            verdict = Text(unit.verdict, _VERDICT_STYLES.get(unit.verdict, ""))
            if unit.interval_cv is not None and unit.interval_cv >= REGULAR_CV:
                verdict.append(", irregular")
            if unit.unit in self._roster.lost:
                verdict.append(", lost")
            table.add_row(
                str(unit.unit),
                str(unit.discharges),
                _figure(unit.rate_hz, ".1f"),
                _figure(unit.interval_cv, ".2f"),
                _figure(unit.snr, ".0f"),
                _figure(unit.accuracy, ".1%"),
                verdict,
            )
        return table


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _figure(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)
