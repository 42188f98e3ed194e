import asyncio
import json
import time

import numpy as np
import pylsl
import pytest

import streamer
from streamer.pipeline.lanes import KEEPS, SinkLane
from tests.lab.lsl import Consumer, unique_name
from tests.lab.signals import learned_units, never_stale, of, simulation
from tests.lab.waiting import until
from tests.sinks.monitor import script

SUFFIXES = ("provisional", "final", "events", "rates")


async def test_a_replay_is_published_on_four_streams_stamped_in_the_present(monkeypatch):
    never_stale(monkeypatch)
    name, consumers = unique_name(), {}

    class Connect(streamer.Sink):
        async def open(self):
            opening = [asyncio.to_thread(Consumer, f"{name}-{suffix}") for suffix in SUFFIXES]
            consumers.update(zip(SUFFIXES, await asyncio.gather(*opening), strict=True))

    source = streamer.FileSource(simulation().recording(), speed=2)
    sinks = [streamer.LslSink(name), Connect()]
    before = pylsl.local_clock()
    async with streamer.Pipeline(source, units=learned_units(), sinks=sinks, duration_s=3) as run:
        events = [event async for event in run]
    for suffix, consumer in consumers.items():
        consumer.pull()
        assert consumer.info.source_id() == f"emg-streamer:{name}-{suffix}"
        assert consumer.info.nominal_srate() == (50 if suffix == "rates" else 0)

    markers = consumers["events"]
    assert [json.loads(text) for (text,) in markers.samples] == [e.to_dict() for e in events]
    origin = markers.stamps[0]
    assert before < origin < pylsl.local_clock()
    for state in ("provisional", "final"):
        sent, consumer = of(events, "discharge", state=state), consumers[state]
        assert len(sent) > 50
        assert consumer.info.get_channel_labels() == ["unit", "time_s", "confidence", "id"]
        expected = np.array([(e.unit, e.time_s, e.confidence, e.id) for e in sent], float)
        np.testing.assert_array_equal(consumer.samples, expected)
        assert consumer.stamps == pytest.approx([origin + e.time_s / 2 for e in sent], abs=1e-6)

    rates = consumers["rates"]
    assert np.median(np.diff(rates.stamps)) == pytest.approx(0.02, abs=1e-3)
    assert np.isnan(np.array(rates.samples)[:, -1]).all()
    for unit in learned_units():
        channel = rates.info.get_channel_labels().index(f"unit {unit.unit}")
        median_hz = np.nanmedian(np.array(rates.samples)[:, channel])
        assert median_hz == pytest.approx(unit.rate_hz, rel=0.2)


async def test_a_stale_call_is_a_marker_but_no_feedback():
    sink = streamer.LslSink(name := unique_name())
    await sink.open()
    calls, markers = await asyncio.gather(
        *(asyncio.to_thread(Consumer, f"{name}-{suffix}") for suffix in ("provisional", "events"))
    )
    old, fresh = (
        streamer.Discharge(id=i, state="provisional", unit=1, time_s=i, lsl_time=100.0 + i)
        for i in (0, 1)
    )
    await sink.send_stale(old)
    await sink.send(fresh)
    await sink.close()
    calls.pull()
    markers.pull()
    assert (calls.stamps, markers.stamps, sink.dropped) == ([101], [100, 101], 1)


async def test_a_call_overtakes_waiting_finals_but_keeps_its_place_among_the_events(monkeypatch):
    never_stale(monkeypatch)
    lane = SinkLane(streamer.LslSink(name := unique_name()))
    await lane.open()
    calls, markers = await asyncio.gather(
        *(asyncio.to_thread(Consumer, f"{name}-{suffix}") for suffix in ("provisional", "events"))
    )
    *burst, call = (
        streamer.Discharge(seq=n, id=n, state=state, unit=1, time_s=0.0)
        for n, state in enumerate(["final"] * 2_000 + ["provisional"])
    )
    lane.put((final, KEEPS) for final in burst)
    feeding = asyncio.create_task(lane.feed())
    await asyncio.sleep(0)
    lane.put([(call, time.monotonic())])
    until(calls.pull)  # blocks the loop, and so the finals
    assert len(markers.pull()) < len(burst)
    monkeypatch.setattr("streamer.pipeline.lanes.STALE_S", 0.0)  # it is not dropped in its turn
    lane.end()
    await feeding
    until(lambda: len(markers.pull()) > len(burst))
    await lane.close()
    assert [json.loads(text)["seq"] for (text,) in markers.samples] == list(range(call.seq + 1))
    assert ([sample[3] for sample in calls.pull()], lane.health.dropped) == ([call.id], 0)


async def test_a_send_of_the_users_own_gets_the_calls_too_and_in_order(monkeypatch):
    never_stale(monkeypatch)
    seen = []

    class Noting(streamer.LslSink):
        async def send(self, event):
            seen.append(event)
            await super().send(event)

    source, sinks = streamer.FileSource(simulation().recording(), speed=4), [Noting(unique_name())]
    async with streamer.Pipeline(source, units=learned_units(), sinks=sinks, duration_s=1) as run:
        events = [event async for event in run]
    assert of(events, "discharge", state="provisional") and seen == events


async def test_units_past_the_first_rate_stream_get_a_second_and_markers_pass(monkeypatch):
    never_stale(monkeypatch)
    sink = streamer.LslSink(name := unique_name())
    await sink.open()
    calls = script.train(130, 10, 0, 1, state="provisional")
    await script.feed(sink, script.unit(130), *calls, script.trace(0, 1))
    rates, events = await asyncio.gather(
        *(asyncio.to_thread(Consumer, f"{name}-{suffix}") for suffix in ("rates2", "events"))
    )
    await sink.send(streamer.Marker(time_s=0.5, text="gö", lsl_time=77.0))
    await asyncio.to_thread(until, lambda: rates.pull() and events.pull())
    await sink.close()
    assert rates.info.get_channel_labels()[1] == "unit 130"
    assert rates.samples[0][:2] == pytest.approx([np.nan, 10], nan_ok=True)
    assert (json.loads(events.samples[0][0])["text"], events.stamps) == ("gö", [77])
