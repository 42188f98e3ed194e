"""What a sink is: three methods, of which only `Sink.send` is required."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stages.events import AuxBlock, Discharge, Event, Trace

STALE_S = 0.25  # feedback later than this is felt as wrong, so it is better left out


@dataclass(frozen=True, kw_only=True)
class SinkHealth:
    """How one sink is doing."""

    name: str
    problem: str | None = None
    dropped: int = 0
    """Events that never reached it: stale provisional calls, and overflow of its queue."""


@dataclass(frozen=True, kw_only=True)
class Health:
    """How a pipeline is doing."""

    source: str
    """The name of the file or stream."""
    source_problem: str | None = None
    """Why no signal is arriving; None while it is."""
    at_s: float = 0.0
    lag_s: float = 0.0
    """The age of the signal that is being decoded."""
    effort: int = 2
    """2: full. Under overload, 1: no revision; 0: no learning either."""
    sinks: tuple[SinkHealth, ...] = ()


class Sink:
    """A destination for events. Subclass it and write `send`.

    All methods run on the pipeline's event loop, so they may await for long but must not
    block. Each sink has its own queue: one that is slow or raises holds up nothing else.
    Events are shared between sinks and must not be changed.
    """

    problem: str | None = None
    """Set it while the sink is failing. Each change becomes a ``status`` event."""
    dropped: int = 0
    """How many events the sink itself has discarded."""

    @property
    def name(self) -> str:
        """What to call the sink in messages."""
        return type(self).__name__

    async def open(self) -> None:
        """Get ready, before any signal is read. An exception here stops the run."""

    async def send(self, event: Event) -> None:
        """Take the next event."""
        raise NotImplementedError

    async def close(self) -> None:
        """Finish, after the last event. Called whenever `open` succeeded."""

    async def send_stale(self, event: Event) -> None:
        """Take, in place of `send`, a provisional call that is too old to act on."""
        self.dropped += 1

    def on_trace(self, trace: Trace) -> None:
        """Override to get the conditioned signal, ahead of the events in it. Be quick."""

    def on_aux(self, block: AuxBlock) -> None:
        """Override to get the channels that are kept but not decoded, such as a force. Be quick."""

    def on_health(self, health: Health) -> None:
        """Override to get the pipeline's health, four times a second. Be quick."""


class BatchSink(Sink):
    """A sink that never waits, and so takes many events at a time. No call is too old for it."""

    def take(self, events: Iterable[Event]) -> None:
        """Take the next events."""
        raise NotImplementedError

    async def send(self, event: Event) -> None:
        self.take([event])


def _plain(value: Any) -> Any:
    """Return JSON values, with null for the NaN and infinity that JSON does not have."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def to_json(data: Any) -> str:
    """Return one line of strict JSON."""
    try:
        return _encode(data)
    except (TypeError, ValueError):
        return _encode(_plain(data))


def event_json(event: Event) -> str:
    """Return `to_json` of an event. Most are discharges, which are spelled out in half the time."""
    if type(event) is not Discharge:
        return to_json(event.to_dict())
    confidence, lsl_time = event.confidence, event.lsl_time
    if not math.isfinite(event.at_s + event.time_s + (confidence or 0) + (lsl_time or 0)):
        return to_json(event.to_dict())
    return (
        f'{{"seq": {event.seq}, "type": "discharge", "at_s": {event.at_s}, "id": {event.id}, '
        f'"state": "{event.state}", "unit": {event.unit}, "time_s": {event.time_s}, '
        f'"confidence": {"null" if confidence is None else confidence}, '
        f'"rating": {"null" if event.rating is None else _encode(event.rating)}'
        + ("}" if lsl_time is None else f', "lsl_time": {lsl_time}}}')
    )
