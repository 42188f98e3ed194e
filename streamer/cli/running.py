"""Run a source with the shared options, for `demo`, `replay` and `live`."""

import asyncio
import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from sinks.base import Sink
from sinks.text import printable
from stages.events import Event
from stages.settings import Settings
from streamer.cli.options import RunOptions
from streamer.cli.signals import stopping_on_signals
from streamer.compiling import CompileProgress
from streamer.edits.table import quoted
from streamer.pipeline import Pipeline
from streamer.pipeline.reports import describe
from streamer.pipeline.steering import Action
from streamer.runs import read_units
from streamer.sources.base import Source

if TYPE_CHECKING:
    from sinks.monitor import MonitorSink

TOKEN_VARIABLE = "EMG_STREAMER_MONITOR_TOKEN"


def run_source(
    source: Source,
    options: RunOptions,
    *,
    default_settings: Settings | None = None,
    duration_s: float | None = None,
    actions: Sequence[Action] = (),
    on_event: Callable[[Event], None] | None = None,
) -> None:
    """Decompose `source` to its end or to Ctrl-C, showing progress and then the units.

    `actions` are an earlier run's, to repeat. `on_event` gets every event.
    """
    from sinks.terminal import TerminalSink

    terminal, monitor = TerminalSink(), _monitor(options)
    pipeline = Pipeline(
        source,
        settings=options.settings(default_settings),
        units=() if options.units is None else read_units(options.units),
        sinks=[*_outlets(options), *([monitor] if monitor else []), terminal],
        out=options.out,
        overwrite=options.overwrite,
        duration_s=duration_s,
        on_compile_progress=CompileProgress(),
    )
    pipeline._repeat(actions)
    if monitor is not None:
        monitor.folder = options.out
        monitor.allow_control(pipeline._act, beyond_loopback=options.monitor_control)
    running = threading.Event()

    def on_open() -> None:
        running.set()
        gc.freeze()  # or each full collection would stop all threads to walk numba's objects
        if monitor is not None:
            terminal.note(f"The monitor is at {monitor.url}", "bold")
            if monitor.control_url:
                terminal.note(f"To steer the run (operator only): {monitor.control_url}")
        if source.live:
            unrecorded = "" if options.out else " Without --out, the signal is not recorded."
            terminal.note(f"Ready. Ctrl-C ends the run.{unrecorded}")

    # A selector loop, because the one that Windows has by default cannot serve MQTT.
    with (
        stopping_on_signals(pipeline.stop, running),
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
    ):
        try:
            runner.run(pipeline._run_with(on_open, on_event))
        finally:
            gc.unfreeze()
            terminal.print_result()
    for sink in pipeline.health.sinks:
        if sink.problem or sink.dropped:
            print(printable(describe(sink)), file=sys.stderr)
    if options.out is not None:
        print(printable(f"The run is in {options.out}"))
        print(printable(f"To look at it and correct it: emg-streamer review {quoted(options.out)}"))


def _outlets(options: RunOptions) -> Iterator[Sink]:
    if options.lsl_out is not None:
        from sinks.lsl import LslSink

        yield LslSink(options.lsl_out)
    if options.mqtt is not None:
        from sinks.mqtt import MqttSink

        yield MqttSink(options.mqtt)


def _monitor(options: RunOptions) -> "MonitorSink | None":
    if not options.monitored:
        return None
    from sinks.monitor import MonitorSink

    given = {"host": options.monitor_host, "port": options.monitor_port}
    return MonitorSink(
        token=os.environ.get(TOKEN_VARIABLE) or None,
        **{key: value for key, value in given.items() if value is not None},  # type: ignore[arg-type]
    )
