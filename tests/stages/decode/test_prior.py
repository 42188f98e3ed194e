import numpy as np
import pytest

from stages.decode.prior import (
    ANOMALY,
    FAR_AHEAD,
    IDLE_RATE_HZ,
    LONG_AGO,
    MEAN,
    RESOLUTION_S,
    SD,
    firing_cost,
    fit_intervals,
    fit_rhythms,
    renewal_density,
)
from stages.grid import STEP_HZ
from stages.kernel import NEVER
from tests.stages.cases import RHYTHM


def rhythm_of(intervals_s):
    rhythm = np.zeros(3)
    fit_intervals(np.array(intervals_s, np.float64), rhythm)
    return rhythm


def test_many_intervals_outweigh_the_prior():
    intervals_s = np.random.default_rng(0).normal(0.07, 0.007, 400)
    mean_s, sd_s, anomaly = rhythm_of(intervals_s)
    assert mean_s == pytest.approx(intervals_s.mean(), rel=0.005)
    assert sd_s == pytest.approx(intervals_s.std(), rel=0.05)
    assert anomaly < 0.05


def test_pauses_and_doublets_weaken_the_rhythm_without_moving_it():
    regular = list(np.random.default_rng(0).normal(0.08, 0.008, 11))
    clean, spoiled = rhythm_of(regular), rhythm_of([*regular, 3.4, 0.005, 0.16])
    np.testing.assert_allclose(spoiled[[MEAN, SD]], clean[[MEAN, SD]], rtol=0.02)
    assert spoiled[ANOMALY] > 3 * clean[ANOMALY]


@pytest.mark.parametrize("intervals_s", [[], [0.1], [50.0]])
def test_too_few_intervals_give_a_usable_but_weak_rhythm(intervals_s):
    mean_s, sd_s, anomaly = rhythm_of(intervals_s)
    assert 0 < sd_s < mean_s < 0.5 and 0.3 < anomaly < 1


def test_rhythms_follow_each_units_rate():
    hastening = np.cumsum([0.125] * 20 + [0.0625] * 20)
    times_s = np.concatenate([hastening, np.arange(1, 38) / 10])
    order = times_s.argsort()
    units, positions = np.repeat([0, 1], [40, 37])[order], (times_s[order] * STEP_HZ).astype(int)
    rhythms = fit_rhythms(units, positions, 2, np.array([STEP_HZ, 7 * STEP_HZ // 2]))
    np.testing.assert_allclose(rhythms[..., MEAN], [[0.125, 0.1], [0.0625, 0.1]], rtol=0.01)


def test_the_renewal_density_is_that_of_simulated_trains():
    times_s = np.random.default_rng(0).normal(0.1, 0.015, (100_000, 6)).cumsum(axis=1)
    counts, edges = np.histogram(times_s, np.linspace(0, 0.34, 69))
    densities = [renewal_density(lag_s, RHYTHM * (1, 1, 0)) for lag_s in edges[:-1] + 0.0025]
    np.testing.assert_allclose(densities, counts / len(times_s) / 0.005, atol=0.7)


def test_a_discharge_is_cheapest_when_it_is_due():
    positions = np.arange(0, STEP_HZ // 5, 40)
    for following, due_s in [(FAR_AHEAD, 0.1), (round(0.18 * STEP_HZ), 0.09)]:
        costs = [firing_cost(position, 0, following, RHYTHM) for position in positions.tolist()]
        assert positions[np.argmin(costs)] / STEP_HZ == pytest.approx(due_s, abs=0.002)


def test_only_the_refractory_period_is_forbidden():
    millisecond = STEP_HZ // 1_000
    assert firing_cost(millisecond, 0, FAR_AHEAD, RHYTHM) == NEVER
    assert firing_cost(0, LONG_AGO, millisecond, RHYTHM) == NEVER
    assert firing_cost(5 * millisecond, 0, FAR_AHEAD, RHYTHM) < 15  # a doublet
    idle = -np.log(IDLE_RATE_HZ * RESOLUTION_S)
    assert firing_cost(0, LONG_AGO, FAR_AHEAD, RHYTHM) == pytest.approx(idle)
