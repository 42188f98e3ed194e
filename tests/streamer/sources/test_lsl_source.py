import asyncio
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import streamer
from streamer.runs import Run, open_raw
from streamer.scoring import score
from streamer.sources import discovery
from tests.lab.commands import call
from tests.lab.lsl import Amplifier, unique_name
from tests.lab.signals import (
    RATE_HZ,
    assert_whole,
    collect,
    decompose,
    finals,
    never_shed,
    of,
    samples,
    simulation,
)
from tests.lab.waiting import eventually


async def test_an_integer_stream_with_jitter_gives_the_finals_of_its_samples(monkeypatch):
    never_shed(monkeypatch)
    emg = np.round(samples(0, 6) * 8_000 / np.abs(samples()).max()).astype(np.int16)
    amplifier = Amplifier(labels=("force", "needle", "wire"), channel_format="int16")
    rng = np.random.default_rng(0)
    source = streamer.LslSource(name=amplifier.name, channels=["needle"])
    events, _ = await asyncio.gather(
        collect(source, duration_s=6),
        asyncio.to_thread(
            amplifier.push,
            np.hstack([0 * emg, emg, -emg]),
            jitter_s=lambda: rng.uniform(-0.003, 0.003),
        ),
    )
    assert_whole(events)
    assert events[0].source["channel_names"] == ["needle"]
    assert of(events, "gap") == []
    assert finals(events) == finals(decompose(emg)) != []
    for event in events:
        expected = amplifier.origin + getattr(event, "time_s", event.at_s)
        assert event.lsl_time == pytest.approx(expected, abs=0.005)


async def test_a_drop_a_stall_and_a_restart_keep_units_and_true_times(tmp_path, monkeypatch):
    never_shed(monkeypatch)
    amplifier, events = Amplifier(), []

    async def push(start_s, stop_s):
        await asyncio.to_thread(amplifier.push, samples(start_s, stop_s))

    source = streamer.LslSource(name=amplifier.name)
    async with streamer.Pipeline(
        source, sinks=[events.append], out=tmp_path, duration_s=12
    ) as pipeline:
        await push(0, 5)
        amplifier.lose(500)
        await push(5.05, 6)
        await eventually(lambda: pipeline.health.at_s == 6 and of(events, "status", code="source"))
        amplifier.lose(RATE_HZ)
        await push(7, 8)
        await eventually(lambda: pipeline.health.at_s == 8)
        amplifier.switch_off()
        await eventually(lambda: "gone" in (pipeline.health.source_problem or ""))
        amplifier.switch_on()
        amplifier.lose(RATE_HZ)
        await push(9, 12)
        events = [event async for event in pipeline]

    assert_whole(events)
    gaps = of(events, "gap")
    assert [gap.reason for gap in gaps] == ["dropped", "stalled", "restarted"]
    spans = [(gap.time_s, gap.end_s) for gap in gaps]
    np.testing.assert_allclose(spans, [(5, 5.05), (6, 7), (8, 9)], atol=0.002)
    assert of(events, "status", code="source")[-1].data == {"problem": None}
    for event in of(events, "discharge"):
        assert event.lsl_time == pytest.approx(amplifier.origin + event.time_s, abs=0.005)

    def outside_gaps(times):
        return times[[not any(a < t < b for a, b in spans) for t in times]]

    truth = {unit: outside_gaps(times) for unit, times in simulation().trains.items()}
    assert score(truth, Run.from_events(events).trains).accuracy > 0.9

    raw = open_raw(tmp_path)
    assert np.isnan(raw.read(0, raw.length_samples)).sum() == pytest.approx(20_500, abs=20)
    assert finals(await collect(streamer.FileSource(tmp_path))) == finals(events)


async def test_a_stream_that_comes_back_changed_is_refused_until_it_is_as_it_was():
    amplifier = Amplifier()
    async with streamer.Pipeline(streamer.LslSource(name=amplifier.name)) as pipeline:
        await asyncio.to_thread(amplifier.push, samples(0, 0.5))
        await eventually(lambda: pipeline.health.at_s == 0.5)
        amplifier.switch_off()
        other = Amplifier(amplifier.name, rate_hz=20_000)
        await eventually(lambda: "at 20000 Hz" in (pipeline.health.source_problem or ""))
        assert not other.outlet.have_consumers()


def test_errors_say_what_was_found_instead(monkeypatch):
    monkeypatch.setattr(discovery, "SEARCH_S", 0.0)
    twins = [Amplifier(name := unique_name()), Amplifier(name)]
    slow = Amplifier(rate_hz=500)
    text = Amplifier(rate_hz=0, channel_format="string")
    labelled = Amplifier(labels=("left", "right"))
    cases = [
        ({"name": "nothing by this name"}, [name, slow.name]),
        ({"name": name}, [twin.outlet.get_info().source_id() for twin in twins]),
        ({"name": slow.name}, ["500 Hz"]),
        ({"name": text.name}, ["carries text"]),
        ({"name": labelled.name, "channels": ["middle"]}, ["0: left", "1: right"]),
    ]

    def message(case):
        with pytest.raises(streamer.InputError) as refused:
            streamer.LslSource(**case[0]).open()
        return str(refused.value)

    with ThreadPoolExecutor(len(cases)) as threads:
        for (_, words), said in zip(cases, threads.map(message, cases), strict=True):
            assert all(word in said for word in words), said


def test_channels_default_to_the_emg_or_else_to_all():
    mixed, grid = Amplifier(labels=("force", "EMG")), Amplifier(labels=("a", "b", "c"))
    sources = [
        streamer.LslSource(source_id=mixed.outlet.get_info().source_id()),
        streamer.LslSource(name=grid.name, type="EMG"),
        streamer.LslSource(name=grid.name, channels=[2, "0"]),
    ]
    with ThreadPoolExecutor(len(sources)) as threads:
        names = list(threads.map(lambda source: source.open().channel_names, sources))
    assert names == [("EMG",), ("a", "b", "c"), ("c", "a")]


def test_streams_lists_names_as_text_and_says_what_is_too_slow(capsys):
    amplifier = Amplifier(f"[red]{unique_name()}", rate_hz=500)
    assert call("streams") == 0
    line, remark = capsys.readouterr().out.split(amplifier.name)[1].splitlines()[:2]
    assert "1 x float32 at 500 Hz" in line
    assert "too slowly" in remark


def test_a_missing_library_is_explained(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    assert call("streams") == 1
    assert "PYLSL_LIB" in capsys.readouterr().err
