"""One easy simulated signal, what the bare decomposer makes of it, and ways to compare events."""

import threading
from functools import cache

import numpy as np

import streamer
from streamer.simulate import simulate

RATE_HZ = 10_000


@cache
def simulation():
    return simulate(seed=4, duration_s=12, units=3, snr=(25, 60), background_units=0)


def samples(start_s=0.0, stop_s=12.0):
    return simulation().samples[round(start_s * RATE_HZ) : round(stop_s * RATE_HZ)].copy()


def decompose(signal, **options):
    decomposer = streamer.Decomposer(RATE_HZ, **options)
    return decomposer.push(signal) + decomposer.finish()


@cache
def learned_units():
    decomposer = streamer.Decomposer(RATE_HZ)
    decomposer.push(samples())
    decomposer.finish()
    return tuple(streamer.Unit.from_dict(unit.to_dict()) for unit in decomposer.units)


def of(events, kind, **values):
    """The events of one type that have these values."""
    return [
        event
        for event in list(events)
        if event.type == kind and all(getattr(event, k) == v for k, v in values.items())
    ]


def finals(events):
    return [(e.unit, e.time_s, e.confidence) for e in of(events, "discharge", state="final")]


def assert_whole(events):
    """The sequence has a start, an end and no holes, and each discharge ends once."""
    assert [event.seq for event in events] == list(range(len(events)))
    assert of(events, "start") == events[:1]
    assert of(events, "end") == events[-1:]
    discharges = of(events, "discharge")
    ended = [event.id for event in discharges if event.state in ("final", "retracted")]
    assert sorted(ended) == sorted({event.id for event in discharges})


async def collect(source, **options):
    async with streamer.Pipeline(source, **options) as pipeline:
        return [event async for event in pipeline]


class ArraySource(streamer.Source):
    """A live source that gives an array at `speed` times real time, and then may fall silent."""

    def __init__(self, signal, *, speed=20.0, chunk=100, then_wait=False):
        self._signal, self._speed, self._chunk, self._then_wait = signal, speed, chunk, then_wait
        self.sent = threading.Event()
        self.closed = False

    def open(self):
        return streamer.SourceInfo(name="array", rate_hz=RATE_HZ, channel_names=("emg",))

    def chunks(self, stop):
        for part in np.split(self._signal, range(self._chunk, len(self._signal), self._chunk)):
            stop.wait(len(part) / RATE_HZ / self._speed)
            yield streamer.Chunk(part)
        self.sent.set()
        if self._then_wait:
            stop.wait()

    def close(self):
        self.closed = True


def never_shed(monkeypatch):
    """Keep a loaded machine from turning a test of something else into one of overload."""
    monkeypatch.setattr("streamer.pipeline.overload.PATIENCE_S", float("inf"))


def never_stale(monkeypatch):
    """The same for provisional calls, which such a machine would make too old to publish."""
    for module in ("streamer.pipeline.lanes", "sinks.mqtt", "sinks.lsl", "sinks.rates"):
        monkeypatch.setattr(f"{module}.STALE_S", float("inf"))
