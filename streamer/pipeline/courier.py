"""Carries batches of events from the decoding thread to the event loop."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from streamer.pipeline.lanes import Item, Lane

GATHER_S = 0.05  # of the clock; at full speed, a trip for each chunk takes a twentieth of a run


class Courier:
    """Hands batches to `publish` in order. A source that can wait is made to, if a lane is full.

    With `gather`, for when nobody reacts to events, such a source's batches travel together.
    """

    def __init__(
        self,
        publish: Callable[[list[Item]], None],
        lanes: Callable[[], list[Lane]],
        *,
        paced: bool,
        gather: bool,
    ) -> None:
        self._loop, self._publish, self._lanes = asyncio.get_running_loop(), publish, lanes
        self._paced, self._gather_s = paced, GATHER_S if gather else 0.0
        self._batches: deque[list[Item]] = deque()
        self._due = 0.0
        self._trip: Future[None] | None = None

    def post(self, items: list[Item]) -> None:
        """Take a batch, on the decoding thread."""
        if self._paced:
            self._loop.call_soon_threadsafe(self._publish, items)
        elif time.monotonic() < self._due:
            self._batches.append(items)
        else:
            self._wait()  # one batch ahead, so that decoding and sinks overlap
            self._batches.append(items)
            self._set_out()

    def finish(self) -> None:
        """Wait on the decoding thread until all has been published."""
        self._wait()
        if self._batches:
            self._set_out()
            self._wait()

    def deliver(self) -> None:
        """Publish what has gathered, on the loop. Call this now and then: a source may stall."""
        while self._batches:
            self._publish(self._batches.popleft())

    def _wait(self) -> None:
        if self._trip is not None:
            self._trip.result()

    def _set_out(self) -> None:
        self._trip, self._due = Future(), time.monotonic() + self._gather_s
        self._loop.call_soon_threadsafe(self._arrive, self._trip)

    def _arrive(self, trip: Future[None]) -> None:
        self.deliver()
        waits = asyncio.gather(*(lane.wait_for_room() for lane in self._lanes() if lane.full))
        waits.add_done_callback(lambda _: trip.set_result(None))
