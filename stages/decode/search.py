"""Decoding one segment: run the decoders, then choose among their solutions by likelihood."""

from typing import NamedTuple

import numpy as np

from stages.decode.likelihood import fit, likelihood_scratch
from stages.decode.model import Model
from stages.decode.problem import (
    MOST,
    STEPS,
    Problem,
    copy_solution,
    correlation_scratch,
    drop,
    polish,
    prior_cost,
)
from stages.decode.shortlist import EMPTY, PLACES, Shortlist, cheapest, offer
from stages.decode.tabu import TabuSpace, new_tabu_space, tabu_search
from stages.decode.viterbi import Trellis, new_trellis, viterbi
from stages.kernel import NEVER, hot_kernel

AUTO, VITERBI, TABU = range(3)
METHODS = {"auto": AUTO, "viterbi": VITERBI, "tabu": TABU}
QUICK, FIRM, THOROUGH = range(3)  # how many further attempts a misfit gets

LIVE_STATES = 24
OVERLAP = 6
QUICK_TURNS, THOROUGH_TURNS = 1, 5
# Work is counted in table entries scanned, so that a budget gives the same result on any machine.
WORK_PER_SECOND = 4_000_000_000  # about what one core does
VITERBI_WORK = 16  # for each branch
EXPLAINED = 2.5  # a misfit up to this needs no further search
PLAUSIBLE = 60.0  # nats of search cost beyond the best, past which the likelihood is not asked


class Workspace(NamedTuple):
    """All the memory that decoding needs, so that it allocates none."""

    tables: np.ndarray
    correlations: np.ndarray
    residuals: np.ndarray
    solution: np.ndarray
    tabu: TabuSpace
    trellis: Trellis
    credit: np.ndarray
    """(1,): the work that may yet be done. Once it is spent, searches are as short as can be."""


def new_workspace(model: Model, credit: np.ndarray) -> Workspace:
    """Return a workspace that suits the model."""
    units, channels, _ = model.spread.shape
    return Workspace(
        np.empty((2, units, STEPS), np.float32),
        correlation_scratch(),
        likelihood_scratch(channels),
        np.zeros((2, MOST), np.int32),
        new_tabu_space(units),
        new_trellis(LIVE_STATES),
        credit,
    )


@hot_kernel
def search(
    model: Model,
    problem: Problem,
    signal: np.ndarray,
    first: int,
    end: int,
    shortlist: Shortlist,
    space: Workspace,
    method: int,
    depth: int,
) -> tuple[int, float, float]:
    """Decode the samples [first, end), starting from whatever the shortlist holds.

    Return the place of the most probable solution, its -log probability, and its misfit.
    `AUTO` is a quick Tabu search; where that leaves a misfit, a longer one and then Viterbi.
    """
    best, cost, misfit = 0, 0.0, 0.0
    offer(shortlist, space.solution, 0, 0.0)
    for attempt in range(min(depth, THOROUGH if method == AUTO else FIRM) + 1):
        hurried = space.credit[0] <= 0
        if attempt and hurried:
            break
        if method == VITERBI or (method == AUTO and attempt == 2):
            viterbi(problem, shortlist, space.trellis, 2 if hurried else OVERLAP, True)
            space.credit[0] -= len(model.energy) * problem.steps * LIVE_STATES * VITERBI_WORK
        if method != VITERBI:
            turns = 0 if hurried else THOROUGH_TURNS if attempt == 1 else QUICK_TURNS
            space.credit[0] -= tabu_search(problem, shortlist, space.tabu, turns)
        _offer_subsets(problem, shortlist, space.solution, space.tabu.origin)
        best, cost, misfit = choose(model, problem, signal, first, end, shortlist, space.residuals)
        # Many potentials can fit by chance, so a thorough search looks for their rivals.
        tangled = shortlist.sizes[best] >= (3 if depth == THOROUGH else 5) and not attempt
        if method == VITERBI or (misfit < (attempt + 1) * EXPLAINED and not tangled):
            break
    return best, cost, misfit


@hot_kernel
def _offer_subsets(
    problem: Problem, shortlist: Shortlist, subset: np.ndarray, whole: np.ndarray
) -> None:
    """Offer the cheapest solution without each of its discharges."""
    best = cheapest(shortlist)
    size = shortlist.sizes[best]
    copy_solution(shortlist.solutions[best], whole, size)
    for k in range(size):
        copy_solution(whole, subset, size)
        drop(subset, size, k)
        offer(shortlist, subset, size - 1, polish(problem, subset, size - 1))


@hot_kernel
def choose(
    model: Model,
    problem: Problem,
    signal: np.ndarray,
    first: int,
    end: int,
    shortlist: Shortlist,
    scratch: np.ndarray,
) -> tuple[int, float, float]:
    """Fill in the likelihoods of the plausible solutions, and return as `search` does."""
    limit = shortlist.costs[cheapest(shortlist)] + PLAUSIBLE * problem.nat
    best, least, misfit = 0, NEVER, -1.0
    for place in range(PLACES):
        solution, size = shortlist.solutions[place], shortlist.sizes[place]
        shortlist.totals[place] = NEVER
        if size == EMPTY or shortlist.costs[place] > limit:
            continue
        worst = -1.0
        if shortlist.fits[place] < 0:
            shortlist.fits[place], worst = fit(model, signal, first, end, solution, size, scratch)
        cost = shortlist.totals[place] = shortlist.fits[place] + prior_cost(problem, solution, size)
        if cost < least:
            best, least, misfit = place, cost, worst
    if misfit < 0:
        solution, size = shortlist.solutions[best], shortlist.sizes[best]
        misfit = fit(model, signal, first, end, solution, size, scratch)[1]
    return best, least, misfit
