"""Events and firing rates as LSL streams."""

import asyncio
import math
from typing import Any

import numpy as np

from sinks.base import STALE_S, Health, event_json
from sinks.feedback import FeedbackSink
from sinks.liblsl import check_name, load_pylsl, open_outlet
from sinks.rates import RATE_HZ, FiringRates, ticks
from stages.events import Discharge, Event, Start, Trace, UnitChange

RATE_CHANNELS = 128  # a stream's width is fixed, so each 128 units more get a stream more
MOST_RATE_STREAMS = 8
LINGER_S = 0.5  # an outlet that closes takes with it what consumers have not yet pulled
_DISCHARGE_CHANNELS = (("unit", ""), ("time_s", "seconds"), ("confidence", ""), ("id", ""))


class LslSink(FeedbackSink):
    """Publishes ``NAME-provisional``, ``NAME-final``, ``NAME-events`` and ``NAME-rates``."""

    def __init__(self, name: str) -> None:
        check_name(name)
        self._name = name
        self._clock = load_pylsl().local_clock
        self._outlets: dict[str, Any] = {}
        self._rate_outlets: dict[int, Any] = {}
        self._rates = FiringRates()
        self._origin = 0.0
        self._speed: float | None = None

    @property
    def name(self) -> str:
        return "LSL"

    async def open(self) -> None:
        # Rate 0 marks the event streams as irregular, or XDF loaders would space them evenly.
        for suffix, kind, channels, channel_format in (
            ("provisional", "Discharges", _DISCHARGE_CHANNELS, "double64"),
            ("final", "Discharges", _DISCHARGE_CHANNELS, "double64"),
            ("events", "Markers", [("event", "json")], "string"),
        ):
            self._outlets[suffix] = open_outlet(
                f"{self._name}-{suffix}", kind, channels, rate_hz=0.0, channel_format=channel_format
            )
        self._rate_outlets = {0: self._open_rates(0)}
        self._ticking = asyncio.create_task(self._publish_rates())

    def _open_rates(self, page: int) -> Any:
        first = page * RATE_CHANNELS + 1
        return open_outlet(
            f"{self._name}-rates{page + 1 if page else ''}",
            "FiringRate",
            [(f"unit {number}", "Hz") for number in range(first, first + RATE_CHANNELS)],
            rate_hz=RATE_HZ,
            channel_format="float32",
        )

    def _call(self, call: Discharge) -> None:
        self._push(call)

    async def _follow(self, event: Event) -> None:
        if isinstance(event, Start):
            self._origin, self._speed = self._clock(), event.source.get("speed")
        elif isinstance(event, Discharge) and event.state == "final":
            self._push(event)
        self._rates.take(event)
        self._mark(event)
        if isinstance(event, UnitChange) and event.change == "new":
            page = (event.unit - 1) // RATE_CHANNELS
            if page >= MOST_RATE_STREAMS:
                highest = MOST_RATE_STREAMS * RATE_CHANNELS
                self.problem = f"the rate streams have no channel for units above {highest}"
            elif page not in self._rate_outlets:
                self._rate_outlets[page] = self._open_rates(page)

    async def send_stale(self, event: Event) -> None:
        self.dropped += 1
        self._rates.miss(event)
        self._mark(event)

    def on_trace(self, trace: Trace) -> None:
        self._rates.on_trace(trace)

    def on_health(self, health: Health) -> None:
        self._rates.on_health(health)

    async def close(self) -> None:
        self._ticking.cancel()
        outlets = [*self._outlets.values(), *self._rate_outlets.values()]
        if any(outlet.have_consumers() for outlet in outlets):
            await asyncio.sleep(LINGER_S)
        self._outlets.clear()
        self._rate_outlets.clear()

    def _push(self, event: Discharge) -> None:
        confidence = math.nan if event.confidence is None else event.confidence
        sample = (event.unit, event.time_s, confidence, event.id)
        self._outlets[event.state].push_sample(sample, self._stamp(event))

    def _mark(self, event: Event) -> None:
        self._outlets["events"].push_sample([event_json(event)], self._stamp(event))

    def _stamp(self, event: Event) -> float:
        """Return the event's LSL time. A replay is stamped as if it were happening now."""
        if event.lsl_time is not None:
            return event.lsl_time
        time_s = getattr(event, "time_s", event.at_s)
        if self._speed is None:
            return self._clock() - (event.at_s - time_s)
        return self._origin + time_s / self._speed

    async def _publish_rates(self) -> None:
        async for late_s in ticks():
            samples = np.full(MOST_RATE_STREAMS * RATE_CHANNELS, np.nan, np.float32)
            rates = self._rates.now() if late_s < STALE_S else None
            for unit, rate_hz in (rates or {}).items():
                samples[unit - 1 : unit] = rate_hz
            pages, stamp = samples.reshape(-1, 1, RATE_CHANNELS), self._clock() - late_s
            for page, outlet in self._rate_outlets.items():
                outlet.push_chunk(pages[page], stamp)
