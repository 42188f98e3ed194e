"""The best distinct solutions that the decoders have met in one segment."""

from typing import NamedTuple

import numpy as np

from stages.decode.problem import MOST, STEP, UNIT, copy_solution
from stages.grid import TOLERANCE
from stages.kernel import hot_kernel

PLACES = 16
EMPTY = -1


class Shortlist(NamedTuple):
    """Each array's first axis is the place. Many shortlists stack along a further axis in front."""

    solutions: np.ndarray
    sizes: np.ndarray
    """The number of discharges, or EMPTY. The places in use come first."""
    costs: np.ndarray
    """The search's cost."""
    fits: np.ndarray
    """-log of the signal's likelihood, or a negative number until that is known."""
    totals: np.ndarray
    """That plus the firing prior, in nats; NEVER for a solution too costly to be asked."""


def new_shortlist(*stack: int) -> Shortlist:
    """Return an empty shortlist, or a stack of them."""
    shape = (*stack, PLACES)
    solutions = np.zeros((*shape, 2, MOST), np.int32)
    return Shortlist(solutions, np.full(shape, EMPTY, np.int32), *np.zeros((3, *shape)))


@hot_kernel
def holds(solution: np.ndarray, size: int, unit: int, step: int) -> bool:
    """Tell whether a solution has this unit firing within the tolerance of this step."""
    for k in range(size):
        if solution[UNIT, k] == unit and abs(solution[STEP, k] - step) <= TOLERANCE:
            return True
    return False


@hot_kernel
def offer(shortlist: Shortlist, solution: np.ndarray, size: int, cost: float) -> None:
    """Keep a solution in place of a costlier version of itself, a free place, or the worst."""
    target = 0
    for place in range(PLACES):
        if shortlist.sizes[place] == EMPTY:
            target = place
            break
        same = shortlist.sizes[place] == size
        for k in range(size):
            same = same and holds(shortlist.solutions[place], size, solution[0, k], solution[1, k])
        if same:
            target = place
            break
        if shortlist.costs[place] > shortlist.costs[target]:
            target = place
    if shortlist.sizes[target] == EMPTY or cost < shortlist.costs[target]:
        copy_solution(solution, shortlist.solutions[target], size)
        shortlist.sizes[target], shortlist.costs[target], shortlist.fits[target] = size, cost, -1.0


@hot_kernel
def cheapest(shortlist: Shortlist) -> int:
    """Return the place with the lowest search cost."""
    best = 0
    for place in range(1, PLACES):
        if shortlist.sizes[place] != EMPTY and shortlist.costs[place] < shortlist.costs[best]:
            best = place
    return best
