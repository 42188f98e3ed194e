import numpy as np
import pytest
from scipy import stats

from stages.decode.likelihood import BLOCK, FREEDOM, fit, likelihood_scratch
from stages.decode.prior import FAR_AHEAD, firing_cost
from stages.decode.problem import DOUBLET_COST, polish, prior_cost, solution_cost
from stages.decode.shortlist import EMPTY, PLACES, cheapest, new_shortlist, offer
from stages.grid import LEAD, LENGTH, PHASES
from stages.kernel import NEVER
from tests.stages.cases import (
    FIRST,
    RHYTHM,
    discharges_of,
    model_of,
    nat_at,
    noisy,
    problem_of,
    solution_of,
    superpose,
)

TRUTH = [(0, 41), (1, 58), (2, 150)]


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("last", [None, (-4_000, -2_500, -9_000)], ids=["ML", "MAP"])
def test_the_cost_is_the_residuals_energy_plus_the_prior(channels, last):
    rng = np.random.default_rng(channels)
    signal = noisy(superpose(TRUTH, channels), rng)
    problem = problem_of(model_of(3, channels), signal, 50, last)
    for size in (0, 1, 2, 3, 3, 3):
        discharges = list(enumerate(rng.integers(0, 200, size).tolist()))
        solution = solution_of(discharges)
        nats = [firing_cost(t, last[u], FAR_AHEAD, RHYTHM) if last else 0 for u, t in discharges]
        prior = np.dot(nats, [nat_at(signal, step) for _, step in discharges])
        assert prior_cost(problem, solution, size) == pytest.approx(sum(nats), abs=0.05)
        energy = np.square(signal - superpose(discharges, channels)).sum() - np.square(signal).sum()
        expected = pytest.approx(energy + prior, abs=3, rel=0.005)
        assert solution_cost(problem, solution, size) == expected


def test_a_unit_may_fire_a_doublet_but_not_while_refractory():
    problem = problem_of(model_of(1), superpose([]), 300)
    costs = [prior_cost(problem, solution_of([(0, 0), (0, t)]), 2) for t in (40, 400, 1_000)]
    assert costs == [NEVER, DOUBLET_COST, 0]


def test_polishing_slides_overlapping_discharges_home():
    problem = problem_of(model_of(3), superpose(TRUTH), 50)
    solution = solution_of([(0, 44), (1, 55), (2, 146)])
    cost = polish(problem, solution, 3)
    assert discharges_of(solution, 3) == TRUTH
    assert cost == pytest.approx(-np.square(superpose(TRUTH)).sum(), rel=0.005)


def likelihood(model, signal, discharges):
    scratch = likelihood_scratch(len(signal))
    return fit(model, signal, FIRST, FIRST + 50, solution_of(discharges), len(discharges), scratch)


@pytest.mark.parametrize("discharges", [TRUTH, TRUTH[:2], [(1, 41), (0, 58), (2, 153)]])
def test_likelihood_ratios_are_those_of_student_t_blocks(discharges):
    model = model_of(3, 2, variability=0.02)
    signal = noisy(superpose(TRUTH, 2), np.random.default_rng(0))

    def slowly(discharges):
        residual, variance = signal - superpose(discharges, 2), np.ones(signal.shape)
        for unit, step in discharges:
            variance[:, FIRST + int(step / PHASES + 0.5) - LEAD :][:, :LENGTH] += model.spread[unit]
        scaled = (residual / np.sqrt(variance))[:, FIRST - LEAD :][:, : 40 * BLOCK]
        blocks = stats.multivariate_t(np.zeros(BLOCK), df=FREEDOM).logpdf(scaled.reshape(-1, BLOCK))
        return np.log(variance).sum() / 2 - blocks.sum()

    ratio = likelihood(model, signal, discharges)[0] - likelihood(model, signal, [])[0]
    assert ratio == pytest.approx(slowly(discharges) - slowly([]), abs=0.5)


def test_the_misfit_shows_a_missing_discharge_and_forgives_a_variable_one():
    rng = np.random.default_rng(0)
    rigid, variable = model_of(3), model_of(3, variability=0.04)
    exact, swollen = noisy(superpose(TRUTH), rng), noisy(1.25 * superpose(TRUTH), rng)
    assert likelihood(rigid, exact, TRUTH)[1] < 2.5 < likelihood(rigid, exact, TRUTH[1:])[1]
    assert likelihood(variable, swollen, TRUTH)[1] < 2.5 < likelihood(rigid, swollen, TRUTH)[1]


def test_the_shortlist_keeps_the_cheapest_version_of_each_solution():
    shortlist = new_shortlist()
    offer(shortlist, solution_of([(0, 50), (1, 90)]), 2, -5.0)
    offer(shortlist, solution_of([(1, 92), (0, 49)]), 2, -7.0)
    offer(shortlist, solution_of([(0, 51), (1, 90)]), 2, -6.0)
    assert shortlist.sizes[:2].tolist() == [2, EMPTY]
    assert discharges_of(shortlist.solutions[0], 2) == [(0, 49), (1, 92)]
    costs = np.random.default_rng(0).permutation(3 * PLACES).astype(float).tolist()
    for unit, cost in enumerate(costs):
        offer(shortlist, solution_of([(unit, 50)]), 1, cost)
    assert sorted(shortlist.costs) == [-7, *range(PLACES - 1)] and cheapest(shortlist) == 0
