"""What holds for every stream: it is repeatable, causal and bounded, and its events are whole."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stages.events import event_from_dict
from stages.settings import Settings
from streamer.decomposer import Decomposer
from tests.lab.signals import assert_whole, finals, of
from tests.stages.streams import assert_decomposed, baseline, scenario, simulated, spoiled, stream

HASTY = Settings(settle_s=1.0, horizon_s=1.0)  # so that a short record has finals before its end


@cache
def troubled(rate_hz=10_000.0):
    """A short record that gives learning and revision something to change their minds about."""
    record = simulated(duration_s=3.7, units=6, snr=(8, 50), background_units=4, rate_hz=rate_hz)
    return spoiled(record, 2.48, 2.53, np.nan)


@cache
def hasty():
    return stream(troubled(), settings=HASTY)


def contents(events):
    return [event.to_dict() for event in events]


def untimed(events):
    return [event.to_dict() | {"seq": 0, "at_s": 0} for event in events]


@pytest.mark.parametrize(
    ("rate_hz", "size"),
    [(10_000.0, 1), (10_000.0, 37), (10_000.0, 10_000), (23_437.5, 101), (4_000.0, 7)],
)
def test_the_chunk_size_changes_no_discharge(rate_hz, size):
    whole, chunked = (stream(troubled(rate_hz), n, settings=HASTY) for n in (10**6, size))
    assert len(finals(whole.events)) > 100
    assert untimed(of(chunked.events, "discharge")) == untimed(of(whole.events, "discharge"))
    assert untimed(chunked.run.gaps) == untimed(whole.run.gaps)


def test_the_chunk_size_and_the_thread_change_nothing_on_an_array():
    record = scenario("array", channels=8, duration_s=3)
    with ThreadPoolExecutor(1) as executor:
        chunked = stream(record, 53, settings=HASTY, executor=executor)
    whole = stream(record, 10**6, settings=HASTY)
    assert len(whole.run.units) > 8 and untimed(chunked.events[1:]) == untimed(whole.events[1:])


def test_hindsight_on_another_thread_changes_no_event():
    with ThreadPoolExecutor(1) as executor:
        threaded = stream(troubled(), settings=HASTY, executor=executor)
    assert contents(threaded.events) == contents(hasty().events)


@pytest.mark.parametrize("cut_s", [2.0, 3.0137])
def test_events_up_to_a_cut_do_not_depend_on_what_follows(cut_s):
    def decomposed(record):
        events = stream(record, 50, settings=HASTY).events
        return contents(e for e in events if e.at_s <= cut_s), finals(events)

    before, whole = decomposed(troubled())
    other_before, other_whole = decomposed(spoiled(troubled(), cut_s, 9, 300.0))
    assert before == other_before and whole != other_whole
    assert any(event["type"] == "discharge" for event in before)


@pytest.mark.parametrize("revise", [True, False])
@pytest.mark.parametrize("decoder", ["auto", "viterbi", "tabu"])
def test_each_discharge_ends_once_behind_the_watermark(decoder, revise):
    events = stream(troubled(), settings=replace(HASTY, decoder=decoder, revise=revise)).events
    assert_whole(events)
    seen, ended, followed, watermark_s = set(), set(), set(), 0.0
    for event in events:
        if event.type == "watermark":
            assert event.time_s > watermark_s
            watermark_s = event.time_s
        elif event.type == "unit":
            assert (event.unit in followed) == (event.change != "new")
            followed ^= set() if event.change == "updated" else {event.unit}
        elif event.type == "discharge":
            assert event.id not in ended and event.unit in followed
            assert event.state == "revised" or (event.id in seen) != (event.state == "provisional")
            assert watermark_s <= event.time_s <= event.at_s
            seen.add(event.id)
            ended |= {event.id} if event.state in ("final", "retracted") else set()
    numbers = [event.unit for event in of(events, "unit", change="new")]
    times_s = [time_s for _, time_s, _ in finals(events)]
    assert len(set(numbers)) == len(numbers) and times_s == sorted(times_s) and times_s


def test_nothing_is_final_while_settling_and_then_all_is_after_the_horizon():
    events, settings = stream(simulated(), 500).events, Settings()
    assert of(events, "discharge", state="final")[0].at_s >= settings.settle_s
    late = [e for e in of(events, "discharge", state="final") if e.time_s > 4 and e.at_s < 8]
    ages_s = [event.at_s - event.time_s for event in late]
    assert settings.horizon_s - 0.1 <= min(ages_s) <= max(ages_s) <= settings.horizon_s + 0.7


def test_what_the_decomposer_holds_does_not_grow():
    decomposer, sizes = Decomposer(10_000), []
    for _ in range(4):
        decomposer.push(simulated().samples)
        sizes.append(len(pickle.dumps(decomposer)))
    assert sizes[-1] < 1.05 * sizes[1]


def test_events_survive_their_json_form():
    events = contents(hasty().events)
    assert len({event["type"] for event in events}) == 7
    assert contents(map(event_from_dict, events)) == events


def test_revision_rates_every_final_and_the_first_pass_rates_none():
    assert all(0 <= row.confidence <= 1 and row.rating for row in baseline().run.discharges)
    assert np.mean([row.confidence >= 0.99 for row in baseline().run.discharges]) > 0.9
    trial = stream(simulated(), settings=Settings(revise=False))
    assert_decomposed(trial, 0.9)
    assert {(e.confidence, e.rating) for e in of(trial.events, "discharge")} == {(None, None)}
    assert {unit.accuracy for unit in trial.run.units} == {None}


@pytest.mark.parametrize("effort", [0, 1])
def test_with_less_effort_known_units_are_still_decoded_but_not_rated(effort):
    decomposer = Decomposer(10_000, units=baseline().run.units)
    decomposer.effort = effort
    events = decomposer.push(simulated().samples) + decomposer.finish()
    assert_decomposed(replace(baseline(), events=events), 0.9)
    assert {confidence for _, _, confidence in finals(events)} == {None}
