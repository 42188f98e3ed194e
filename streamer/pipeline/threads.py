"""Threads for work that must stay off the event loop."""

import asyncio
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

# A call crosses three threads on its way out, and each may wait for the interpreter while
# hindsight runs. Python's default of 5 ms for each wait would take the whole latency budget.
SWITCH_INTERVAL_S = 0.0001


class Worker:
    """One thread that runs calls in turn. Unlike an executor's, a hung one does not stop exit."""

    def __init__(self, name: str) -> None:
        self._calls: queue.SimpleQueue[tuple[Future, Callable, tuple] | None] = queue.SimpleQueue()
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    def run(self, function: Callable[..., T], *args: Any) -> "asyncio.Future[T]":
        """Start `function` on the thread, and return its result to await."""
        future: Future[T] = Future()
        self._calls.put((future, function, args))
        return asyncio.wrap_future(future)

    def close(self) -> None:
        """Let the thread end, after the calls that it has been given."""
        self._calls.put(None)

    def _serve(self) -> None:
        while (call := self._calls.get()) is not None:
            future, function, args = call
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function(*args))
                except BaseException as error:
                    future.set_exception(error)


@contextmanager
def quick_switching() -> Iterator[None]:
    """Make Python hand over between threads promptly, for the length of the block."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(min(before, SWITCH_INTERVAL_S))
    try:
        yield
    finally:
        sys.setswitchinterval(max(before, sys.getswitchinterval()))
