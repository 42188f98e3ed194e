"""Lost samples, clipping and stimulus artefacts are marked, and never learned."""

from dataclasses import replace

import numpy as np
import pytest

from streamer.decomposer import Decomposer
from tests.lab.signals import assert_whole, finals, of
from tests.stages.streams import assert_decomposed, covered, simulated, spoiled, stream


def with_bursts(times_s, length_s, values):
    record = simulated()
    for time_s in times_s:
        record = spoiled(record, time_s, time_s + length_s, values)
    return record


def like_a_unit(interval_s):
    times_s = np.random.default_rng(0).normal(interval_s, interval_s / 10, 100).cumsum()
    return times_s[times_s < 7.9].round(4)


@pytest.mark.parametrize(("value", "reason"), [(np.nan, "missing"), (5_000.0, "clipping")])
def test_short_faults_that_recur_like_a_unit_are_gaps(value, reason):
    times_s = like_a_unit(0.2)
    trial = stream(with_bursts(times_s, 0.002, value))
    assert covered(trial.run.gaps, reason, times_s + 0.001).all()
    assert sum(gap.end_s - gap.time_s for gap in trial.run.gaps) < 0.01 * len(times_s)
    assert_decomposed(trial, 0.9)


def test_potentials_that_clip_are_not_learned_in_their_clipped_shape():
    record = simulated()
    limit = np.abs(record.samples).max() / 2
    trial = stream(replace(record, samples=record.samples.clip(-limit, limit)))
    assert {gap.reason for gap in trial.run.gaps} == {"clipping"}
    assert not trial.score.extra_units


@pytest.mark.parametrize(
    ("times_s", "size"),
    [
        (np.arange(0.3, 7.9, 0.1), 400),
        (np.arange(0.3, 7.9, 0.1), 20_000),
        (np.array([1.2, 3.45, 6.1]), 20_000),
    ],
    ids=["a train the size of a unit", "a large train", "single shocks"],
)
def test_a_stimulus_is_marked_and_is_no_unit(times_s, size):
    samples = simulated().samples.copy()
    pulse = size * np.array([1, 0.9, -1, -0.9, *(-0.3 * 0.8 ** np.arange(30))])
    for time_s in times_s:
        samples[round(time_s * 10_000) :][: len(pulse), 0] += pulse
    trial = stream(replace(simulated(), samples=samples))
    assert covered(trial.run.gaps, "artefact", times_s).mean() >= 0.95
    assert_decomposed(trial, 0.85)  # discharges under a pulse are lost


@pytest.mark.parametrize(
    ("value", "problem"), [(np.nan, "missing"), (5_000.0, "clipping"), ("artefact", None)]
)
def test_a_fault_on_one_channel_masks_that_channel_alone(value, problem):
    record = simulated(channels=3)
    samples, faulty = record.samples.copy(), np.arange(len(record.samples)) % 10_000 >= 9_000
    samples[faulty, 1] = value if problem else np.random.default_rng(0).normal(0, 2e4, faulty.sum())
    trial = stream(replace(record, samples=samples))
    assert_decomposed(trial, 0.98)  # a tenth of the discharges is under the fault
    assert not trial.run.gaps
    reports = [status.data for status in of(trial.events, "status", code="channel")]
    assert reports == [{"channel": 1, "problem": problem}] * bool(problem)


def test_a_clean_signal_has_no_gaps():
    assert not stream(simulated(snr=(15, 300))).run.gaps


@pytest.mark.parametrize("length_s", [0.3, 9.0])
def test_skipping_is_like_nan_and_units_and_times_carry_on(length_s):
    record = spoiled(simulated(duration_s=20), 6.0, 6.0 + length_s, np.nan)
    trial, lost = stream(record), round(length_s * 10_000)
    assert_decomposed(trial, 0.95)
    assert covered(trial.run.gaps, "missing", np.linspace(6, 6 + length_s)).all()
    assert sum(g.end_s - g.time_s for g in trial.run.gaps) == pytest.approx(length_s, abs=0.002)

    decomposer = Decomposer(10_000)
    events = decomposer.push(record.samples[:60_000]) + decomposer.skip(lost, "stalled")
    events += decomposer.push(record.samples[60_000 + lost :]) + decomposer.finish()
    assert_whole(events)
    assert finals(events) == finals(trial.events)
    gaps = [(gap.time_s, gap.end_s, gap.reason) for gap in of(events, "gap")]
    assert gaps == [(6.0, 6.0 + length_s, "stalled")]


def test_units_survive_an_amplifier_that_goes_flat_for_a_while():
    assert_decomposed(stream(spoiled(simulated(duration_s=20), 6.0, 13.0, 0.0)), 0.95)
