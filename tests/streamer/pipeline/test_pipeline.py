import asyncio
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

import streamer
from streamer.pipeline import courier, lanes
from streamer.runs import open_raw, open_run
from streamer.runs.log import read_events
from tests.lab.signals import (
    ArraySource,
    assert_whole,
    collect,
    decompose,
    finals,
    learned_units,
    never_shed,
    never_stale,
    of,
    samples,
    simulation,
)
from tests.lab.waiting import eventually


def recording(seconds=6.0):
    return replace(simulation().recording(), length_samples=round(seconds * 10_000))


@pytest.mark.parametrize("options", [{}, {"chunk_ms": 7.3}, {"speed": 30}])
async def test_any_chunk_size_and_speed_give_the_finals_of_the_bare_decomposer(options):
    events = await collect(streamer.FileSource(recording(), **options))
    assert_whole(events)
    assert finals(events) == finals(decompose(samples(0, 6))) != []
    assert events[0].source["duration_s"] == events[-1].at_s == 6
    assert "emg-streamer" in events[0].versions
    assert {event.lsl_time for event in events} == {None}


async def test_the_loop_stays_free_while_the_decoder_is_busy(monkeypatch):
    loop, push = asyncio.get_running_loop(), streamer.Decomposer.push

    def push_once_the_loop_answers(self, block):
        asyncio.run_coroutine_threadsafe(asyncio.sleep(0), loop).result(timeout=30)
        return push(self, block)

    monkeypatch.setattr(streamer.Decomposer, "push", push_once_the_loop_answers)
    assert (await collect(streamer.FileSource(recording(1))))[-1].reason == "finished"


async def test_leaving_the_block_finalises_the_horizon(tmp_path, monkeypatch):
    never_shed(monkeypatch)
    source = ArraySource(samples(0, 4), then_wait=True)
    interval_s = sys.getswitchinterval()
    async with streamer.Pipeline(source, out=tmp_path) as pipeline:
        await eventually(source.sent.is_set)
    run = open_run(tmp_path)
    assert (run.end_reason, run.duration_s, pipeline.health.at_s) == ("stopped", 4, 4)
    assert len(run.discharges) == len(finals(decompose(samples(0, 4)))) > 0
    assert source.closed
    assert sys.getswitchinterval() == pytest.approx(interval_s, abs=2e-6)


async def test_a_cancelled_run_still_ends_properly(tmp_path):
    source = ArraySource(samples(0, 1), then_wait=True)
    task = asyncio.create_task(streamer.Pipeline(source, out=tmp_path).run())
    await eventually(source.sent.is_set)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert open_run(tmp_path).end_reason == "stopped"


async def test_at_full_speed_a_slow_consumer_slows_the_file_and_misses_nothing(monkeypatch):
    monkeypatch.setattr(lanes, "BACKPRESSURE_EVENTS", 10)
    source = streamer.FileSource(recording(12), chunk_ms=100)
    async with streamer.Pipeline(source, units=learned_units()) as pipeline:
        await asyncio.sleep(0.5)
        assert pipeline.health.at_s < 3
        assert_whole([event async for event in pipeline])


async def test_a_run_that_nobody_watches_logs_the_same_events(tmp_path, monkeypatch):
    monkeypatch.setattr(courier, "GATHER_S", 60)
    await streamer.Pipeline(streamer.FileSource(recording()), out=tmp_path).run()
    watched = await collect(streamer.FileSource(recording()))
    assert [e.to_dict() for e in read_events(tmp_path)][1:] == [e.to_dict() for e in watched][1:]


async def test_its_events_reach_the_disk_while_the_source_stalls(tmp_path, monkeypatch):
    monkeypatch.setattr(courier, "GATHER_S", 60)
    source = ArraySource(samples(0, 6), then_wait=True)
    source.live = False
    task = asyncio.create_task((pipeline := streamer.Pipeline(source, out=tmp_path)).run())
    await eventually(source.sent.is_set)
    await eventually(lambda: b'"final"' in (tmp_path / "events.jsonl").read_bytes())
    pipeline.stop()
    await task
    assert finals(list(read_events(tmp_path))) == finals(decompose(samples(0, 6)))


async def test_a_sink_can_stop_a_run_at_full_speed_soon_after_an_event(monkeypatch):
    monkeypatch.setattr(courier, "GATHER_S", 60)

    async def stop_at_one_second(event):
        if event.at_s >= 1:
            pipeline.stop()

    pipeline = streamer.Pipeline(streamer.FileSource(recording(12)), sinks=[stop_at_one_second])
    await pipeline.run()
    assert 1 <= pipeline.health.at_s <= 3


async def test_sinks_that_raise_hang_or_block_hold_up_no_other(monkeypatch):
    never_shed(monkeypatch)
    never_stale(monkeypatch)
    monkeypatch.setattr("streamer.pipeline.pipeline.DRAIN_S", 0.5)
    release, received = threading.Event(), []

    def raises(event):
        raise ValueError("no such display")

    def blocks(event):
        release.wait()

    async def hangs(event):
        await asyncio.Event().wait()

    async def works(event):
        received.append(event)

    events = await collect(ArraySource(samples(0, 4)), sinks=[raises, blocks, hangs, works])
    release.set()
    assert received == events
    assert finals(events) == finals(decompose(samples(0, 4)))
    report = of(events, "status", code="sink")[0]
    assert report.data["sink"] == "raises"
    assert "ValueError: no such display" in report.message


async def test_a_slow_sink_gets_every_final_but_no_stale_call():
    source, received = ArraySource(samples(0, 3)), []

    async def slow(event):
        if event.type == "start":
            await eventually(lambda: pipeline.health.at_s == 3)
            await asyncio.sleep(0.5)
        received.append(event)

    pipeline = streamer.Pipeline(source, units=learned_units(), sinks=[slow])
    async with pipeline:
        events = [event async for event in pipeline]
    early = [e for e in of(events, "discharge", state="provisional") if e.at_s < 2.9]
    assert early
    assert not [event for event in early if event in received]
    assert finals(received) == finals(events)
    assert pipeline.health.sinks[0].dropped == len(events) - len(received)


async def test_a_queue_that_overflows_drops_its_oldest_and_counts_them(monkeypatch):
    monkeypatch.setattr(lanes, "MAX_QUEUED_EVENTS", 3)
    lane = lanes.Lane()
    lane.put((streamer.End(seq=seq), lanes.KEEPS) for seq in range(5))
    assert (lane.dropped, (await lane.get())[0].seq) == (2, 2)


async def test_a_sink_that_cannot_open_stops_the_run_before_a_folder_is_made(tmp_path):
    class Refuses(streamer.Sink):
        async def open(self):
            raise streamer.InputError("The port is in use.")

    source = ArraySource(samples(0, 1))
    with pytest.raises(streamer.InputError, match="port"):
        await streamer.Pipeline(source, sinks=[Refuses()], out=tmp_path / "run").run()
    assert source.closed
    assert not (tmp_path / "run").exists()


async def test_a_file_that_breaks_off_keeps_what_was_found(tmp_path):
    def read(start, stop):
        if start >= 40_000:
            raise streamer.InputError("The file is damaged.")
        return simulation().samples[start:stop]

    with pytest.raises(streamer.InputError, match="damaged"):
        await collect(streamer.FileSource(replace(recording(), read=read)), out=tmp_path)
    run = open_run(tmp_path)
    assert run.end_reason == "error"
    assert len(run.discharges) == len(finals(decompose(samples(0, 4))))


async def test_recording_outlives_a_failure_of_the_decoder(tmp_path, monkeypatch):
    push = streamer.Decomposer.push
    monkeypatch.setattr(
        streamer.Decomposer,
        "push",
        lambda self, block: push(self, block) if self.at_s < 1 else 1 / 0,
    )
    with pytest.raises(streamer.StreamerError, match="ZeroDivisionError"):
        await collect(ArraySource(samples(0, 3)), out=tmp_path)
    assert np.array_equal(open_raw(tmp_path).read(0, 30_000), samples(0, 3))
    assert open_run(tmp_path).end_reason == "error"


async def test_a_long_gap_floods_no_sink_and_the_units_outlast_it(monkeypatch):
    never_shed(monkeypatch)
    traced = []

    class Interrupted(ArraySource):
        def chunks(self, stop):
            yield streamer.Chunk(samples(0, 2))
            yield streamer.Chunk(samples(2, 4), lost_samples=900_000, lost_reason="restarted")

    class Scope(streamer.Sink):
        async def send(self, event):
            pass

        def on_trace(self, trace):
            traced.append(len(trace.samples) / trace.rate_hz)

    events = await collect(Interrupted(None), units=learned_units(), sinks=[Scope()])
    assert_whole(events)
    assert [(gap.time_s, gap.end_s) for gap in of(events, "gap")] == [(2, 92)]
    assert len(events) - len(of(events, "discharge")) < 50
    assert 4 < sum(traced) < 30
    for start_s in (0, 92):
        firing = {unit for unit, time_s, _ in finals(events) if start_s < time_s < start_s + 2}
        assert firing == {unit.unit for unit in learned_units()}


async def test_nan_clipping_and_stimuli_are_marked_and_never_learned(monkeypatch):
    never_shed(monkeypatch)
    signal, peak = samples(), np.abs(samples()).max()
    signal[20_000:20_500] = np.nan
    signal[35_000:35_300] = 4 * peak
    stimuli = np.arange(50_000, 110_000, 2_000)
    for at in stimuli:
        signal[at : at + 10, 0] += 40 * peak * np.sin(np.linspace(0, 2 * np.pi, 10))
    events = await collect(ArraySource(signal, speed=60, chunk=500))

    def reasons_at(time_s):
        return {gap.reason for gap in of(events, "gap") if gap.time_s <= time_s <= gap.end_s}

    assert reasons_at(2.02) == {"missing"}
    assert "clipping" in reasons_at(3.52)
    assert all(reasons_at(at / 10_000 + 0.0005) for at in stimuli)
    assert all(np.abs(e.info.template).max() < 2 * peak for e in of(events, "unit") if e.info)


def test_the_public_names_exist_and_importing_them_is_put_off():
    assert all(getattr(streamer, name) for name in streamer.__all__)
    heavy = "{'numba', 'scipy', 'pylsl', 'aiohttp', 'aiomqtt'}"
    code = f"import sys, streamer.cli.live, streamer.cli.replay; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
