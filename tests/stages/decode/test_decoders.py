"""Viterbi, Tabu search and peel-off against exhaustive search."""

from itertools import combinations, compress, product

import numpy as np
import pytest

from stages.decode.peel import peel_off
from stages.decode.problem import DOUBLET, DOUBLET_COST, MOST, REFRACTORY, STEPS
from stages.decode.search import LIVE_STATES, OVERLAP, THOROUGH_TURNS
from stages.decode.tabu import new_tabu_space, tabu_search
from stages.decode.viterbi import new_trellis, viterbi
from stages.grid import PHASES, REACH
from stages.kernel import NEVER
from tests.stages.cases import (
    best_of,
    discharges_of,
    model_of,
    nat_at,
    noisy,
    problem_of,
    solution_of,
    superpose,
)

UNITS, CASES = 3, 30
METRICS = pytest.mark.parametrize("metric", ["ML", "MAP"])
ROUNDING = 0.01  # one potential's energy is 500 or more


def by_viterbi(problem, width=LIVE_STATES, overlap=OVERLAP, peaks_only=True):
    trellis = new_trellis(width)
    return best_of(lambda shortlist: viterbi(problem, shortlist, trellis, overlap, peaks_only))


def by_tabu(problem):
    space = new_tabu_space(len(problem.gain))
    return best_of(lambda shortlist: tabu_search(problem, shortlist, space, THOROUGH_TURNS))


def by_peel_off(problem):
    solution = solution_of([])
    return discharges_of(solution, peel_off(problem, solution, np.zeros(STEPS, np.float32)))


def posed(signal, samples, metric, rng):
    last = -rng.integers(1_000, 8_000, UNITS) if metric == "MAP" else None
    return problem_of(model_of(UNITS), signal, samples, last)


def solved(seed, samples, metric, most=UNITS):
    """A segment too short for a unit to fire twice, and the lowest cost of all solutions."""
    rng, steps = np.random.default_rng(seed), samples * PHASES
    assert steps <= REFRACTORY
    truth = [(unit, rng.uniform(0, steps - 1)) for unit in range(UNITS) if rng.random() < 0.8]
    signal = noisy(superpose(truth[:most]), rng)
    problem = posed(signal, samples, metric, rng)
    alone = np.pad(-problem.gain[:, :steps], ((0, 0), (0, 1)))  # the last stands for no discharge
    lags = np.arange(steps) - np.arange(steps)[:, None]
    pairs = np.pad(problem.overlap[..., REACH + lags], ((0, 0), (0, 0), (0, 1), (0, 1)))
    costs = alone[0][:, None, None] + alone[1][:, None] + alone[2]
    costs += pairs[0, 1][:, :, None] + pairs[0, 2][:, None] + pairs[1, 2]
    return problem, costs.min()


@METRICS
def test_unpruned_viterbi_is_exact(metric):
    for seed in range(8):
        problem, lowest = solved(seed, 4, metric)
        cost = by_viterbi(problem, width=17**UNITS, peaks_only=False)[1]
        assert cost == pytest.approx(lowest, abs=ROUNDING)


@METRICS
@pytest.mark.parametrize("overlap", [1, 2, MOST])
def test_viterbi_is_exact_under_its_overlap_bound_where_paths_merge(metric, overlap):
    """In a long segment, all but ten discharges are forbidden, so that subsets can be listed."""
    for seed in range(3):
        rng = np.random.default_rng(seed)
        steps = np.sort(rng.choice(1_700, MOST, replace=False)).tolist()
        allowed = list(zip(rng.integers(UNITS, size=MOST).tolist(), steps, strict=True))
        signal = noisy(superpose(compress(allowed, rng.random(MOST) < 0.7)), rng)
        problem = posed(signal, 430, metric, rng)
        forbidden = np.ones(problem.gain.shape, bool)
        forbidden[tuple(np.transpose(allowed))] = False
        problem.gain[forbidden] = -NEVER
        waves, costs = {discharge: superpose([discharge]) for discharge in allowed}, {}
        for mask in product([0, 1], repeat=MOST):
            subset = tuple(compress(allowed, mask))
            repeats = [t - s for (u, s), (v, t) in combinations(subset, 2) if u == v]
            crowds = [sum(0 <= t - s < REACH for _, s in subset) for _, t in subset]
            if min(repeats, default=REFRACTORY) >= REFRACTORY and max(crowds, default=0) <= overlap:
                prior = sum(problem.prior[u, t] * nat_at(signal, t) for u, t in subset)
                prior += problem.nat * DOUBLET_COST * sum(lag < DOUBLET for lag in repeats)
                residual = signal - sum(waves[discharge] for discharge in subset)
                costs[subset] = np.square(residual).sum() + prior
        found = by_viterbi(problem, width=2**MOST, overlap=overlap, peaks_only=False)[0]
        assert found == sorted(min(costs, key=costs.get))


@METRICS
@pytest.mark.parametrize("decoder", [by_viterbi, by_tabu])
@pytest.mark.parametrize(("most", "share"), [(1, 1.0), (2, 0.9), (3, 0.7)])
def test_the_bounded_searches_mostly_reach_the_optimum(decoder, metric, most, share):
    """Look-alike potentials within 1.6 ms cancel each other, which no bounded search is sure of."""
    cases = [solved(seed, 16, metric, most) for seed in range(CASES)]
    excess = np.array([decoder(problem)[1] - lowest for problem, lowest in cases])
    assert excess.min() > -ROUNDING
    assert np.mean(excess < ROUNDING) >= share, excess.round()


@pytest.mark.parametrize("decoder", [by_viterbi, by_tabu])
def test_a_joint_search_resolves_what_peel_off_cannot(decoder):
    truth = [(0, 40), (1, 48)]  # their sum looks like the third unit
    problem = problem_of(model_of(UNITS), superpose(truth), 25, last=[-4_000] * UNITS)
    assert by_peel_off(problem) != truth
    assert decoder(problem)[0] == truth


def test_peel_off_finds_potentials_that_stand_apart():
    truth = [(0, 301), (1, 30), (1, 1_102), (2, 163)]
    assert by_peel_off(problem_of(model_of(UNITS), superpose(truth), 300)) == truth


@pytest.mark.parametrize("decoder", [by_viterbi, by_tabu])
def test_the_prior_gives_an_ambiguous_potential_to_the_unit_that_is_due(decoder):
    twins = model_of(1)
    twins = type(twins)(*(np.repeat(table, 2, axis=0) for table in twins))
    twins = twins._replace(overlap=np.repeat(twins.overlap, 2, axis=1))
    for due, last in enumerate([(-4_000, -1_500), (-1_500, -4_000)]):
        assert decoder(problem_of(twins, superpose([(0, 30)]), 16, last))[0] == [(due, 30)]
