from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

from stages.decode.likelihood import likelihood_scratch
from stages.decode.model import build_model
from stages.decode.prior import FAR_AHEAD, RESOLUTION_S
from stages.grid import STEP_HZ
from stages.kernel import NEVER
from stages.revise.a_posteriori import anomaly_probability
from stages.revise.posterior import (
    BEAM,
    LIVE_STATES,
    Lattice,
    count_anomalous,
    forward_backward,
    interval_cost,
    interval_density,
    silence_cost,
)
from stages.revise.timing import timing_bounds
from tests.stages.cases import FIRST, RHYTHM, SAMPLES, solution_of, wavelet

INTERVAL = STEP_HZ // 10  # the rhythm's mean


def lattice_of(origins, choices, costs, before, after):
    """`choices` has, for each segment and place, a list of (unit, step)."""
    return Lattice(
        np.array(origins),
        np.array([[solution_of(choice) for choice in places] for places in choices]),
        np.array([[len(choice) for choice in places] for places in choices], np.int32),
        np.array(costs, np.float64),
        np.tile(RHYTHM, (len(origins), len(before), 1)),
        np.array(before),
        np.array(after),
        int(origins[-1]) + 400,
    )


def random_lattice(seed, units):
    rng = np.random.default_rng(seed)
    origins = np.cumsum(rng.integers(500, 2_500, 5))
    choices = [
        [list(zip(rng.permutation(units)[:n], (10, 50), strict=False)) for n in (0, 1, 1, 2)]
        for _ in origins
    ]
    costs = rng.uniform(0, 4, (5, 4)) + 6 * np.array([2, 1, 1, 0])  # a discharge costs 6 nats
    costs[rng.integers(5), rng.integers(4)] = NEVER
    after = np.where(rng.random(units) < 0.5, origins[-1] + 2_000, FAR_AHEAD)
    return lattice_of(origins, choices, costs, -rng.integers(0, INTERVAL, units), after)


def enumerated(lattice):
    """The posterior and -log of the total, by pricing each whole path train by train."""
    segments, places = lattice.costs.shape
    paths = np.array(list(product(range(places), repeat=segments)))
    costs = lattice.costs[np.arange(segments), paths].sum(axis=1)
    for index, path in enumerate(paths):
        trains = [[first] for first in lattice.before.tolist()]
        for s, place in enumerate(path):
            for unit, step in lattice.solutions[s, place].T[: lattice.sizes[s, place]]:
                trains[unit].append(int(lattice.origins[s] + step))
        for train, following in zip(trains, lattice.after.tolist(), strict=True):
            if following == FAR_AHEAD:
                costs[index] += silence_cost(lattice.end - train[-1], RHYTHM)
            else:
                train.append(following)
            costs[index] += sum(interval_cost(lag, RHYTHM) for lag in np.diff(train).tolist())
    total = -logsumexp(-costs)
    chances = np.exp(total - costs)
    return np.array([np.bincount(column, chances, places) for column in paths.T]), total


@pytest.mark.parametrize(("seed", "units"), [(0, 2), (1, 3), (2, 3), (3, 14)])
def test_forward_backward_equals_enumeration_but_for_what_it_prunes(seed, units):
    lattice = random_lattice(seed, units)
    expected, total = enumerated(lattice)
    assert expected.max(axis=1).min() < 0.9  # there is something to weigh
    posterior, forward, backward = forward_backward(lattice, 4**5, 1e3)
    np.testing.assert_allclose(posterior, expected, atol=1e-9)
    assert (forward, backward) == pytest.approx((total, total))
    posterior, forward, backward = forward_backward(lattice, LIVE_STATES, BEAM)
    pruned = 1 - np.exp(total - forward)  # the probability of the paths that were dropped
    assert forward == pytest.approx(backward) and -1e-9 < pruned < (0.5 if units > 3 else 0.01)
    np.testing.assert_allclose(posterior, expected, atol=pruned + 1e-9)


@pytest.mark.parametrize("units", [12, 24])
def test_rhythm_alone_sorts_out_many_units(units):
    """By shape, each discharge is as likely another unit's, or nobody's."""
    rng = np.random.default_rng(units)
    trains = np.arange(units) * INTERVAL / units + INTERVAL * np.arange(-1, 21)[:, None]
    trains = (trains + rng.normal(0, 15, trains.shape)).astype(np.int64)
    origins = trains[1:-1].ravel()
    choices = [
        [[(unit, 0)], [((unit + units // 2) % units, 0)], []]
        for unit in np.arange(len(origins)) % units
    ]
    costs = np.tile([0, 0, 6], (len(origins), 1))
    lattice = lattice_of(origins, choices, costs, trains[0], trains[-1])
    posterior, forward, backward = forward_backward(lattice, LIVE_STATES, BEAM)
    assert forward == pytest.approx(backward)
    np.testing.assert_allclose(posterior.sum(axis=1), 1)
    assert posterior[:, 0].min() > 0.9


def test_the_interval_density_sums_to_one_and_silence_is_its_tail():
    lags = np.arange(20, 20 * STEP_HZ, 40)
    rhythm = np.array([0.1, 0.015, 0.2])
    chances = np.array([sum(interval_density(lag / STEP_HZ, rhythm)) for lag in lags]) / 1_000
    assert chances.sum() == pytest.approx(1, abs=1e-3)
    for lag in (0, 3_000, 4_400, 40_000):
        assert np.exp(-silence_cost(lag, rhythm)) == pytest.approx(chances[lags > lag].sum(), 2e-3)
    expected = -np.log(chances[100] * 1_000 * RESOLUTION_S)
    assert interval_cost(int(lags[100]), rhythm) == pytest.approx(expected)


def test_a_missed_discharge_and_a_false_one_are_counted_as_anomalous_intervals():
    def count(times):
        positions = (INTERVAL * np.array(times)).astype(np.int64)
        rhythms = np.tile(RHYTHM, (2, 1, 1))
        return count_anomalous(0 * positions, positions, np.ones(1, bool), rhythms, 0, STEP_HZ)

    counts = [count(times) for times in ([1, 2, 3, 4], [1, 2, 4, 5], [1, 2, 2.2, 3, 4])]
    np.testing.assert_allclose(counts, [0, 1, 1], atol=0.05)


def test_only_a_large_misfit_is_an_anomaly():
    chances = anomaly_probability(np.array([0.0, 1.0, 2.0, 5.0, 20.0, 1e9]))
    assert (np.diff(chances) >= 0).all() and chances[2] < 0.01 and 0.99 < chances[4] < 1


def test_a_larger_potential_is_timed_more_surely():
    def bounds(size):
        return timing_bounds(
            build_model(size * wavelet(0)[None], np.zeros(1)),
            residual,
            np.array([[FIRST, FIRST + 20]]),
            solution_of([(0, 40)])[None],
            np.ones(1, np.int32),
            np.ones(1),
            likelihood_scratch(1),
        )[0]

    residual = np.zeros((1, SAMPLES), np.float32)
    faint, small, large = map(bounds, (0.02, 0.12, 2.0))
    assert faint[1] < 0.5 and small[0] < 0.99 < small[1] and 0.99 < large[0] <= large[1] <= 1
    assert np.abs(residual).max() < 1e-4
