"""The public `Pipeline`: it opens the parts, numbers and hands out events, and closes cleanly."""

import asyncio
import math
import os
import platform
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from sinks.base import BatchSink, Health, Sink
from stages.errors import InputError, StreamerError
from stages.events import AuxBlock, End, Event, Start, Trace
from stages.settings import Settings, check_signal
from stages.unit import Unit
from streamer.compiling import load_kernels
from streamer.pipeline.courier import Courier
from streamer.pipeline.driver import Driver
from streamer.pipeline.intake import Backlog, read_chunks, recording
from streamer.pipeline.lanes import KEEPS, FunctionSink, Item, Lane, SinkLane
from streamer.pipeline.reports import Reporter
from streamer.pipeline.steering import Action, Steering
from streamer.pipeline.threads import Worker, quick_switching
from streamer.runs.layout import check_free
from streamer.runs.writer import RunWriter
from streamer.sources.base import Source, SourceInfo

HEALTH_EVERY_S = 0.25
DRAIN_S = 5.0  # what a slow sink gets for its queue, and again for closing, when a person waits


class Pipeline:
    """Decomposes a source, and hands each event to the sinks and to ``async for``.

    Entering the ``async with`` block starts it. Leaving the block stops it, if the signal has
    not ended, and makes final whatever was still open to revision.

    `sinks` are `Sink` objects or functions of one event. `units` are those of an earlier run.
    `out` is a folder for the run; one that holds a run is refused unless `overwrite` is true.
    `duration_s` ends the run after that much signal. `on_compile` is called, from another
    thread, before the slow compilation that the first run after installation needs;
    `on_compile_progress` is then called with the share that is done, and last with 1.
    """

    def __init__(
        self,
        source: Source,
        *,
        settings: Settings | None = None,
        units: Sequence[Unit] = (),
        sinks: Iterable[Sink | Callable[[Event], Any]] = (),
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        duration_s: float | None = None,
        on_compile: Callable[[], None] | None = None,
        on_compile_progress: Callable[[float], None] | None = None,
    ) -> None:
        if duration_s is not None and not 0 < duration_s < math.inf:
            raise InputError(f"The duration is {duration_s:g} s; use a number of seconds above 0.")
        self._out = None if out is None else Path(out)
        if self._out is not None:
            check_free(self._out, overwrite=overwrite)
        self._source, self._settings = source, settings or Settings()
        # Rounded as the run folder stores them, so that its replay starts from the very same.
        self._units = [Unit.from_dict(unit.to_dict()) for unit in units]
        self._overwrite, self._duration_s = overwrite, duration_s
        self._on_compile, self._on_compile_progress = on_compile, on_compile_progress
        self._lanes = [
            SinkLane(sink if isinstance(sink, Sink) else FunctionSink(sink), paced=source.paced)
            for sink in sinks
        ]
        self._own_lane: Lane | None = Lane()
        self._writer: RunWriter | None = None
        self._driver: Driver | None = None
        self._info = SourceInfo(name="", rate_hz=0.0, channel_names=())
        self._stop = threading.Event()
        self._stopped = asyncio.Event()
        self._reporter, self._steering = Reporter(), Steering()
        self._seq = 0
        self._last: Event | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._task: asyncio.Task[None] | None = None
        self._outcome_told = False

    @property
    def health(self) -> Health:
        """The state of the source, of decoding and of each sink."""
        driver = self._driver
        return Health(
            source=self._info.name,
            source_problem=self._source.problem,
            at_s=driver.at_s if driver else 0.0,
            lag_s=driver.lag_s if driver else 0.0,
            effort=driver.effort if driver else Health.effort,
            sinks=tuple(lane.health for lane in self._lanes),
        )

    def stop(self) -> None:
        """End the run: what is open becomes final, then `End` comes. Any thread may call this."""
        self._stop.set()
        if self._loop is not None:
            with suppress(RuntimeError):  # the loop is closed: the run is over already
                self._loop.call_soon_threadsafe(self._stop_waiting)

    def _act(self, action: Action) -> Future[None]:
        """Take an operator's action, from any thread. The future fails if it is refused."""
        answer = self._steering.ask(action)
        if action.get("action") == "end":
            self.stop()
        return answer

    def _repeat(self, actions: Iterable[Action]) -> None:
        """Take the actions that a run logged, each at its sample. Call this before the start."""
        self._steering.repeat(actions)

    async def run(self) -> None:
        """Run to the end, for the sinks and the run folder alone."""
        await self._run_with(lambda: None, None)

    async def _run_with(
        self, on_open: Callable[[], None], on_event: Callable[[Event], None] | None
    ) -> None:
        self._own_lane = self._own_lane if on_event else None
        async with self:
            on_open()
            if on_event:
                async for event in self:
                    on_event(event)
            await self._outcome()

    async def __aenter__(self) -> Self:
        if self._loop is not None:
            raise StreamerError("A pipeline runs once. Make a new one.")
        self._loop = asyncio.get_running_loop()
        async with AsyncExitStack() as stack:
            decoding = Worker("decode")
            stack.callback(decoding.close)
            await self._open_source(decoding, stack)
            courier = Courier(
                self._publish, self._all_lanes, paced=self._source.paced, gather=not self._watched
            )
            self._driver = await self._open_driver(decoding, courier, stack)
            await self._open_sinks(stack)
            if self._source.paced:
                stack.enter_context(quick_switching())
            self._task = asyncio.create_task(self._run(decoding, courier, stack.pop_all()))
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._task is not None and not self._task.done():
            self.stop()
        try:
            await self._outcome()
        except Exception:
            if kind is None:
                raise

    async def __aiter__(self) -> AsyncIterator[Event]:
        if self._task is None or self._own_lane is None:
            raise StreamerError("Iterate over a pipeline inside its `async with` block.")
        while (item := await self._own_lane.get()) is not None:
            if isinstance(event := item[0], Event):
                yield event
        await self._outcome()

    async def _outcome(self) -> None:
        """Wait until all is closed. Raise the run's error, if it had one, the first time only."""
        if self._task is not None and not self._outcome_told:
            await asyncio.wait([self._task])
            self._outcome_told = True
            self._task.result()

    async def _open_source(self, decoding: Worker, stack: AsyncExitStack) -> None:
        """Find the signal while the kernels load, but compile them only once it is found."""
        found: Future[bool] = Future()

        def compiling(share: float) -> None:
            if not found.result():
                raise StreamerError("There is no signal to compile for.")
            on_compile, self._on_compile = self._on_compile, None
            if on_compile is not None:
                on_compile()
            if self._on_compile_progress is not None:
                self._on_compile_progress(share)

        warm = decoding.run(_warm_up, compiling)
        opening = Worker("open source")
        stack.callback(opening.close)
        try:
            self._info = await opening.run(self._source.open)
            stack.push_async_callback(opening.run, self._source.close)
            check_signal(self._info.rate_hz, len(self._info.channel_names))
        except BaseException:
            found.set_result(False)
            await asyncio.gather(warm, return_exceptions=True)
            raise
        found.set_result(True)
        await warm

    async def _open_driver(
        self, decoding: Worker, courier: Courier, stack: AsyncExitStack
    ) -> Driver:
        from streamer.decomposer import Decomposer

        hindsight = ThreadPoolExecutor(1, thread_name_prefix="hindsight")
        stack.callback(hindsight.shutdown, wait=False)
        decomposer = await decoding.run(
            lambda: Decomposer(
                self._info.rate_hz,
                channels=len(self._info.channel_names),
                settings=self._settings,
                units=self._units,
                executor=hindsight,
            )
        )
        wanted = {kind for lane in self._lanes for kind in lane.wanted}
        return Driver(
            decomposer,
            self._info,
            stop=self._stop,
            steering=self._steering,
            post=courier.post,
            traces=Trace in wanted,
            aux=AuxBlock in wanted,
        )

    async def _open_sinks(self, stack: AsyncExitStack) -> None:
        if self._out is not None:  # last, so that a sink that cannot open leaves no folder behind
            self._writer = RunWriter(
                self._out,
                self._info,
                live=self._source.live,
                overwrite=self._overwrite,
                units=self._units,
            )
            self._lanes.append(SinkLane(self._writer, paced=self._source.paced))
        feeding: dict[SinkLane, asyncio.Task[None]] = {}
        stack.push_async_callback(self._close_sinks, feeding)
        for lane in self._lanes:
            await lane.open()
            feeding[lane] = asyncio.create_task(lane.feed())

    async def _close_sinks(self, feeding: dict[SinkLane, asyncio.Task[None]]) -> None:
        async def close(lane: SinkLane) -> None:
            await self._within_reason(feeding[lane])
            await self._within_reason(asyncio.create_task(lane.close()))

        for lane in feeding:
            lane.end()
        await asyncio.gather(*(close(lane) for lane in feeding if lane.sink is not self._writer))
        for lane in feeding:
            if lane.sink is self._writer:
                await feeding[lane]
                lane.sink.on_health(self.health)
                await lane.close()

    async def _within_reason(self, task: asyncio.Task[None]) -> None:
        """Wait for a sink: as long as it takes at full speed, `DRAIN_S` when live or stopped."""
        if not self._source.paced:
            stopped = asyncio.create_task(self._stopped.wait())
            await asyncio.wait([task, stopped], return_when=asyncio.FIRST_COMPLETED)
            stopped.cancel()
        await asyncio.wait([task], timeout=DRAIN_S)
        task.cancel()

    async def _run(self, decoding: Worker, courier: Courier, stack: AsyncExitStack) -> None:
        watching = asyncio.create_task(self._watch(courier))
        try:
            async with stack:
                decoded = decoding.run(self._decode, courier)
                try:
                    await asyncio.shield(decoded)
                except asyncio.CancelledError:  # the loop is shutting down: still end properly
                    self.stop()
                    await decoded
                    raise
                finally:
                    watching.cancel()
        finally:
            if self._own_lane is not None:
                self._own_lane.end()
        if self._writer is not None and self._writer.problem:
            raise StreamerError(f"The run folder is incomplete: {self._writer.problem}.")

    def _decode(self, courier: Courier) -> None:
        """Run the decomposition, on its thread."""
        assert self._driver is not None
        chunks = read_chunks(self._source, self._info, self._stop, self._duration_s)
        if self._writer is not None:
            chunks = recording(chunks, self._writer)
        try:
            if self._source.live:
                backlog = Backlog(chunks, self._info)
                self._steering.wake = backlog.wake
                self._driver.run_live(backlog, recorded=self._writer is not None)
            else:
                self._driver.run_file(chunks, paced=self._source.paced)
        finally:
            courier.finish()

    @property
    def _watched(self) -> bool:
        """Whether anyone takes events who might stop or steer the run on seeing one."""
        sinks = [lane.sink for lane in self._lanes]
        return self._own_lane is not None or not all(isinstance(sink, BatchSink) for sink in sinks)

    def _all_lanes(self) -> list[Lane]:
        return [*self._lanes, *([self._own_lane] if self._own_lane else [])]

    def _stop_waiting(self) -> None:
        self._stopped.set()
        for lane in self._all_lanes():
            lane.stop_waiting()

    def _publish(self, items: list[Item]) -> None:
        if items and isinstance(end := items[-1][0], End):
            self._number(items[:-1])
            self._report(now=math.inf)  # whatever is still unsaid
            items = [(end, KEEPS)]
        self._number(items)

    def _number(self, items: list[Item]) -> None:
        """Give events their places in the sequence, and queue them for everyone."""
        for event, _ in items:
            if isinstance(event, Event):
                event.seq, self._seq, self._last = self._seq, self._seq + 1, event
                if isinstance(event, Start):
                    self._describe(event)
        for lane in self._all_lanes():
            lane.put(items)

    def _describe(self, start: Start) -> None:
        start.source, start.versions = self._info.to_dict(), dict(_versions())
        if self._duration_s is not None:
            start.source["duration_s"] = min(self._duration_s, self._info.duration_s or math.inf)

    async def _watch(self, courier: Courier) -> None:
        while True:
            courier.deliver()
            self._report(time.monotonic())
            await asyncio.sleep(HEALTH_EVERY_S)

    def _report(self, now: float) -> None:
        health = self.health
        for lane in self._lanes:
            try:
                lane.sink.on_health(health)
            except Exception as error:
                lane.note(error)
        if self._driver and self._last is not None and not isinstance(self._last, End):
            worst = replace(health, lag_s=self._driver.worst_lag_s())
            statuses = self._reporter.changes(worst, now)
            for status in statuses:
                status.at_s = self._last.at_s
                status.lsl_time = self._driver.lsl_time(status.at_s)
            self._number([(status, KEEPS) for status in statuses])


def _warm_up(on_progress: Callable[[float], None]) -> None:
    load_kernels(on_progress)
    _versions()


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("emg-streamer", "numpy", "scipy", "numba"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
