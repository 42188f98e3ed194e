from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

from stages.compiled.kernel import NEVER
from stages.decode.search import new_options
from stages.model.rhythm import FAR_AHEAD, closing_cost, interval_cost, rhythm_at
from stages.revise.posterior import Lattice, forward_backward
from tests.stages.cases import decomposition_of, pulses, wavelet

INTERVAL = 1_000.0
BEATS = INTERVAL * np.arange(15)


def lattice_of(starts, choices, costs, before, after):
    """`choices` has, for each segment and place, a list of (unit, samples into the segment).

    Each unit fires steadily up to its discharge `before` and from that `after`, if there is one.
    """
    trains = [
        np.concatenate([last - BEATS[::-1], (following + BEATS) if following < FAR_AHEAD else []])
        for last, following in zip(before, after, strict=True)
    ]
    own = decomposition_of(np.zeros((1, 45_000)), [wavelet(0)] * len(before), trains)
    options = new_options(np.add.outer(starts, [0, 32]), len(choices[0]))
    for s, place in np.ndindex(options.entries.shape):
        units, offsets = np.reshape(choices[s][place], (-1, 2)).T
        options.entries["size"][s, place] = len(units)
        options.pulses[s, place, : len(units)] = pulses(units, starts[s] + offsets)
    owners = np.arange(len(own.templates.looks))
    tracks = np.arange(len(before), dtype=np.int32)
    return own, Lattice(options, np.array(costs, float), tracks, owners, starts[-1] + 100.0)


def random_case(seed, units):
    rng = np.random.default_rng(seed)
    starts = np.cumsum(rng.integers(120, 600, 5))
    choices = [
        [list(zip(rng.permutation(units)[:n], (2.5, 14), strict=False)) for n in (0, 1, 1, 2)]
        for _ in starts
    ]
    costs = rng.uniform(0, 4, (5, 4)) + 8 * np.array([2, 1, 1, 0])  # a discharge costs 8 nats
    costs[rng.integers(5), rng.integers(4)] = NEVER
    after = np.where(rng.random(units) < 0.5, starts[-1] + 500.0, FAR_AHEAD)
    return starts, choices, costs, -rng.uniform(0, INTERVAL, units), after


def enumerated(starts, choices, costs, before, after):
    """The posterior, by pricing each whole path train by train."""
    rhythm = rhythm_at(pulses(0, BEATS), len(BEATS) - 1, len(BEATS))
    paths = np.array(list(product(range(costs.shape[1]), repeat=len(costs))))
    totals = costs[np.arange(len(costs)), paths].sum(axis=1)
    for index, path in enumerate(paths):
        trains = [[last] for last in before]
        for s, place in enumerate(path):
            for unit, offset in choices[s][place]:
                trains[unit].append(float(starts[s] + offset))
        for train, following in zip(trains, after, strict=True):
            totals[index] += sum(interval_cost(lag, rhythm) for lag in np.diff(train))
            totals[index] += closing_cost(train[-1], following, starts[-1] + 100.0, rhythm)
    return np.array([np.bincount(column, softmax(-totals), costs.shape[1]) for column in paths.T])


@pytest.mark.parametrize(("seed", "units"), [(0, 2), (1, 3), (2, 3), (3, 14)])
def test_forward_backward_equals_enumeration_but_for_what_it_prunes(seed, units):
    case = random_case(seed, units)
    (own, lattice), expected = lattice_of(*case), enumerated(*case)
    assert expected.max(axis=1).min() < 0.9  # there is something to weigh
    np.testing.assert_allclose(forward_backward(own.scene, lattice, 4**5, 1e3), expected, atol=1e-6)
    pruned = forward_backward(own.scene, lattice)
    np.testing.assert_allclose(pruned.sum(axis=1), 1)
    np.testing.assert_allclose(pruned, expected, atol=0.5 if units > 3 else 0.01)


@pytest.mark.parametrize("units", [12, 24])
def test_rhythm_alone_sorts_out_many_units(units):
    """By shape, each discharge is as likely another unit's, or nobody's."""
    rng = np.random.default_rng(units)
    trains = np.arange(units) * INTERVAL / units + INTERVAL * np.arange(22)[:, None]
    trains = (trains + rng.normal(0, 2, trains.shape)).round()
    starts = trains[1:-1].ravel().astype(np.int64)
    choices = [
        [[(unit, 0)], [((unit + units // 2) % units, 0)], []]
        for unit in np.arange(len(starts)) % units
    ]
    costs = np.tile([0, 0, 8], (len(starts), 1))
    own, lattice = lattice_of(starts, choices, costs, trains[0], trains[-1])
    posterior = forward_backward(own.scene, lattice)
    np.testing.assert_allclose(posterior.sum(axis=1), 1)
    assert posterior[:, 0].min() > 0.9
