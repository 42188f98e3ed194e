"""The bounded queue in front of each consumer of events, and the task that feeds a sink."""

import asyncio
import inspect
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from sinks.base import STALE_S, BatchSink, Sink, SinkHealth
from sinks.feedback import FeedbackSink
from stages.events import AuxBlock, Discharge, Event, Trace
from streamer.pipeline.threads import Worker

MAX_QUEUED_EVENTS = 50_000  # minutes of a busy signal; past it the oldest are dropped
BACKPRESSURE_EVENTS = 2_000  # where a source that can wait is made to
RAISED_FOR_S = 2.0  # a sink that raises on some events only is one problem, not one for each
TURN_S = 0.0005  # a sink with a backlog lets the loop go round this often, for new calls to get by
UNPACED_TURN_S = 0.02  # and this often where nobody waits for calls

Item = tuple[Event | Trace | AuxBlock, float]
"""What to deliver, and when its signal was taken (`time.monotonic`); infinite if it keeps."""
KEEPS = math.inf
_CALLED = -math.inf  # in place of that time, for a call that has gone ahead of the queue


def _stale(taken: float) -> bool:
    return taken != KEEPS and time.monotonic() - taken > STALE_S


class Lane:
    """A queue that never makes its producer wait unless asked to."""

    def __init__(self) -> None:
        self._items: deque[Item] = deque()
        self._filled = asyncio.Event()
        self._room = asyncio.Event()
        self._ended = False
        self._impatient = False
        self.dropped = 0
        self.wanted: tuple[type, ...] = (Event,)

    def put(self, items: Iterable[Item]) -> None:
        self._items += [item for item in items if isinstance(item[0], self.wanted)]
        while len(self._items) > MAX_QUEUED_EVENTS:
            self.dropped += isinstance(self._items.popleft()[0], Event)
        if self._items:
            self._filled.set()

    @property
    def full(self) -> bool:
        """Whether a producer that can wait should."""
        return len(self._items) > BACKPRESSURE_EVENTS and not self._impatient

    async def wait_for_room(self) -> None:
        while self.full:
            self._room.clear()
            await self._room.wait()

    def stop_waiting(self) -> None:
        """Make `wait_for_room` return at once, from now on."""
        self._impatient = True
        self._room.set()

    def end(self) -> None:
        """Say that nothing more will be put."""
        self._ended = True
        self._filled.set()

    async def get(self) -> Item | None:
        """Return the next item, or None after the last."""
        while not self._items:
            if self._ended:
                return None
            self._filled.clear()
            await self._filled.wait()
        return self._pop()

    def _pop(self) -> Item:
        if len(self._items) == BACKPRESSURE_EVENTS:
            self._room.set()
        return self._items.popleft()


class FunctionSink(Sink):
    """A function of one event, as a sink."""

    def __init__(self, function: Callable[[Event], Any]) -> None:
        self.send = function  # type: ignore[method-assign, assignment]

    @property
    def name(self) -> str:
        return getattr(self.send, "__name__", type(self.send).__name__)


class SinkLane(Lane):
    """Feeds one sink, and keeps its slowness and its exceptions from everything else.

    A method of the sink that is a plain ``def`` runs on a thread of the sink's own.
    """

    def __init__(self, sink: Sink, *, paced: bool = True) -> None:
        super().__init__()
        self.sink, self._turn_s = sink, TURN_S if paced else UNPACED_TURN_S
        self.wanted += (Trace,) * (type(sink).on_trace is not Sink.on_trace)
        self.wanted += (AuxBlock,) * (type(sink).on_aux is not Sink.on_aux)
        self._worker: Worker | None = None
        self._raised: str | None = None
        self._raised_until = 0.0
        # One whose `send` a user has replaced must get everything through that.
        whole = getattr(sink.send, "__func__", None) is FeedbackSink.send
        self._feedback = sink if isinstance(sink, FeedbackSink) and whole else None
        self._started = False  # no call overtakes the start

    def put(self, items: Iterable[Item]) -> None:
        super().put(map(self._hurry, items) if self._feedback and self._started else items)

    def _hurry(self, item: Item) -> Item:
        """Publish a fresh call ahead of the queue. Return what is to be queued for an item."""
        call, taken = item
        if not (self._feedback and isinstance(call, Discharge)) or taken == KEEPS or _stale(taken):
            return item
        try:
            self._feedback._call(call)
        except Exception as error:
            self.dropped += 1
            self.note(error)
        return call, _CALLED

    @property
    def health(self) -> SinkHealth:
        problem = self.sink.problem
        if self._raised and time.monotonic() < self._raised_until:
            problem = problem or self._raised
        elif self.dropped and len(self._items) > MAX_QUEUED_EVENTS // 2:
            problem = problem or "too slow, so its oldest events are dropped"
        dropped = self.dropped + self.sink.dropped
        return SinkHealth(name=self.sink.name, problem=problem, dropped=dropped)

    def _awaitable(self, method: Callable[..., Any]) -> Callable[..., Any]:
        if inspect.iscoroutinefunction(method):
            return method
        worker = self._worker = self._worker or Worker(self.sink.name)

        async def on_thread(*args: Any) -> None:
            if inspect.isawaitable(result := await worker.run(method, *args)):
                await result

        return on_thread

    def note(self, error: Exception, *, lasting: bool = False) -> None:
        """Make an exception of the sink's its problem."""
        self._raised = f"raised {type(error).__name__}: {error}"
        self._raised_until = math.inf if lasting else time.monotonic() + RAISED_FOR_S

    async def open(self) -> None:
        await self._awaitable(self.sink.open)()

    async def feed(self) -> None:
        """Deliver until the lane ends."""
        send, send_stale = self._awaitable(self.sink.send), self._awaitable(self.sink.send_stale)
        turn_ends = 0.0
        while True:
            waited = not self._items
            if (item := await self.get()) is None:
                return
            if waited:
                turn_ends = time.perf_counter() + self._turn_s
            payload, taken = item
            try:
                if isinstance(payload, Trace):
                    self.sink.on_trace(payload)
                elif isinstance(payload, AuxBlock):
                    self.sink.on_aux(payload)
                elif isinstance(self.sink, BatchSink):
                    self.sink.take(self._batch(payload, turn_ends))
                elif taken == _CALLED and self._feedback:
                    await self._feedback._follow(payload)
                elif _stale(taken):
                    await send_stale(payload)
                else:
                    await send(payload)
            except Exception as error:
                self.dropped += isinstance(payload, Event)
                self.note(error)
            self._started = self._started or isinstance(payload, Event)
            if self._items and time.perf_counter() > turn_ends:
                await asyncio.sleep(0)
                turn_ends = time.perf_counter() + self._turn_s

    def _batch(self, first: Event, until: float) -> Iterator[Event]:
        """Yield an event, and those queued behind it for as long as a turn lasts."""
        yield first
        while (
            self._items
            and isinstance(event := self._items[0][0], Event)
            and time.perf_counter() < until
        ):
            self._pop()
            yield event

    async def close(self) -> None:
        """Close the sink, counting what it never took."""
        if self._items:
            self.dropped += sum(isinstance(payload, Event) for payload, _ in self._items)
            self._items.clear()
            self._raised, self._raised_until = "too slow to take its last events", math.inf
        try:
            await self._awaitable(self.sink.close)()
        except Exception as error:
            self.note(error, lasting=True)
        finally:
            if self._worker is not None:
                self._worker.close()
