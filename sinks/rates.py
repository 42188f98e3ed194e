"""Smoothed firing rates for biofeedback, from the provisional calls alone."""

import asyncio
import math
import time
from collections import deque
from collections.abc import AsyncIterator

from sinks.base import STALE_S, Health
from stages.events import Discharge, End, Event, Gap, Trace, UnitChange

RATE_HZ = 50.0
WINDOW_S = 0.4  # the usual Hann window for motor units; its centre lies 0.2 s in the past
BLINDING_GAP_S = 0.1  # a stimulus artefact is shorter, and hides one discharge at most


class FiringRates:
    """Each unit's train under a Hann window that ends at the newest signal."""

    def __init__(self) -> None:
        self.at_s = 0.0
        self._trains: dict[int, deque[float]] = {}
        self._signal_came_at = -math.inf
        self._blind_until_s = 0.0
        self._lagging = False

    def on_trace(self, trace: Trace) -> None:
        self.at_s = trace.time_s + len(trace.samples) / trace.rate_hz
        self._signal_came_at = time.monotonic()

    def on_health(self, health: Health) -> None:
        self._lagging = health.lag_s > STALE_S

    def take(self, event: Event) -> None:
        if isinstance(event, Discharge):
            if event.state == "provisional":
                train = self._trains.setdefault(event.unit, deque())
                train.append(event.time_s)
                while train[0] < event.time_s - 2 * WINDOW_S:
                    train.popleft()
        elif isinstance(event, UnitChange):
            if event.change == "new":
                self._trains.setdefault(event.unit, deque())
            elif event.change != "updated":
                train = self._trains.pop(event.unit, deque())
                if event.into is not None:
                    joined = sorted([*train, *self._trains.get(event.into, ())])
                    self._trains[event.into] = deque(joined)
        elif isinstance(event, Gap) and event.end_s - event.time_s > BLINDING_GAP_S:
            self._blind_until_s = max(self._blind_until_s, event.end_s + WINDOW_S)
        elif isinstance(event, End):
            self._signal_came_at = -math.inf

    def miss(self, event: Event) -> None:
        """Note a call that was too late: no rate is given while the window would hold it."""
        self._blind_until_s = max(self._blind_until_s, event.at_s + WINDOW_S)

    def now(self) -> dict[int, float] | None:
        """Return each unit's rate in Hz, or None while the signal is absent, broken or old."""
        absent = time.monotonic() - self._signal_came_at > STALE_S
        if absent or self._lagging or self.at_s < self._blind_until_s:
            return None
        return {unit: self._rate_hz(train) for unit, train in sorted(self._trains.items())}

    def _rate_hz(self, train: deque[float]) -> float:
        phases = ((self.at_s - time_s) / WINDOW_S for time_s in train)
        return sum(1 - math.cos(2 * math.pi * p) for p in phases if 0 < p < 1) / WINDOW_S


async def ticks() -> AsyncIterator[float]:
    """Yield `RATE_HZ` times a second, without drift or omission: how late each tick is."""
    due = time.perf_counter()
    while True:
        due += 1 / RATE_HZ
        await asyncio.sleep(due - time.perf_counter())
        yield time.perf_counter() - due
