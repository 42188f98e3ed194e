"""One segment as a search problem, in the form that all decoders share.

A *solution* is an int32 array (2, MOST): its discharges' units, and their steps within the
segment. Its *cost* is the residual's energy, less the segment's, plus the firing prior (Ge et al.
2010, eq. 16). That is a sum over discharges and pairs of them, so it takes only look-ups.
"""

from typing import NamedTuple

import numpy as np

from stages.decode.model import Model, correlate
from stages.decode.prior import REFRACTORY_S, firing_cost
from stages.grid import PHASES, REACH, STEP_HZ
from stages.kernel import NEVER, hot_kernel, kernel
from stages.lanes import LANES
from stages.signal.segment import WIDEST

UNIT, STEP = 0, 1
MOST = 10  # discharges in one solution
STEPS = (WIDEST * PHASES // LANES + 3) * LANES  # with room for a scan to run past the end

REFRACTORY = round(REFRACTORY_S * STEP_HZ)
DOUBLET = STEP_HZ // 50  # two discharges of a unit within 20 ms...
DOUBLET_COST = 6.0  # ...are this much less likely, in nats

KNOT = 64  # steps between exact values of the prior, which changes over milliseconds

# The misfit of real potentials grows with their energy. A search that ignored this would paste
# small templates over the misfit of large ones, so the prior weighs more where there is more.
BASE_VARIANCE = 1.3
VARIANCE_PER_ENERGY = 1 / 2_000
NEARBY = 16  # samples to each side, over which that energy is summed


class Problem(NamedTuple):
    gain: np.ndarray
    """(units, STEPS): by how much a lone discharge lowers the cost."""
    prior: np.ndarray
    """(units, STEPS): the prior's part in that, in nats."""
    overlap: np.ndarray
    """As in `Model`."""
    steps: int
    nat: float
    """The cost of one nat, where the signal is largest."""


@kernel
def pose(
    model: Model,
    signal: np.ndarray,
    first: int,
    end: int,
    neighbours: np.ndarray,
    rhythms: np.ndarray,
    tables: np.ndarray,
    scratch: np.ndarray,
) -> Problem:
    """Set up the search of samples [first, end), in `tables` of shape (2, units, STEPS).

    `neighbours` (units, 2) has each unit's discharges before and after the segment. A unit whose
    last discharge is put in the future is barred. With no `rhythms`, the cost is Gut's ML metric.
    """
    steps = (end - first) * PHASES
    weights = scratch[2]
    nat = _weigh_prior(signal, first, end, weights)
    for u in range(len(model.energy)):
        gain, prior = tables[0, u, :steps], tables[1, u, :steps]
        correlate(signal, first, end - first, model.shifted[u, 0], scratch, gain)
        if len(rhythms):
            last, following = neighbours[u, 0], neighbours[u, 1]
            _tabulate_prior(prior, first * PHASES, last, following, rhythms[u])
        else:
            prior[:] = 0
        own = model.energy[u]
        for t in range(steps):
            gain[t] = gain[t] + gain[t] - own - weights[t] * prior[t]
        tables[0, u, steps : steps + 2 * LANES] = -NEVER
    return Problem(tables[0], tables[1], model.overlap, steps, nat)


@hot_kernel
def _weigh_prior(signal: np.ndarray, first: int, end: int, out: np.ndarray) -> float:
    """Fill `out` with the cost of a nat at each step, and return the highest."""
    energy = highest = 0.0
    for sample in range(first - 2 * NEARBY, end):
        for c in range(len(signal)):
            energy += signal[c, sample + NEARBY] ** 2 - 1
            if sample >= first:
                energy -= signal[c, sample - NEARBY] ** 2 - 1
        if sample >= first:
            nat = 2 * (BASE_VARIANCE + VARIANCE_PER_ENERGY * max(energy, 0.0))
            out[(sample - first) * PHASES : (sample - first + 1) * PHASES] = nat
            highest = max(highest, nat)
    return highest


@hot_kernel
def _tabulate_prior(
    out: np.ndarray, origin: int, last: int, following: int, rhythm: np.ndarray
) -> None:
    start = min(max(last + REFRACTORY - origin, 0), len(out))
    stop = max(min(following - REFRACTORY - origin, len(out)), start)
    out[:start] = NEVER
    out[stop:] = NEVER
    left = firing_cost(origin + start, last, following, rhythm)
    for knot in range(start, stop, KNOT):
        piece = out[knot : min(knot + KNOT, stop)]
        right = firing_cost(origin + knot + len(piece), last, following, rhythm)
        base, slope = np.float32(left), np.float32((right - left) / len(piece))
        for t in range(len(piece)):
            piece[t] = base + slope * np.float32(t)
        left = right


@hot_kernel
def repeat_cost(lag: int) -> float:
    """Return the extra cost in nats of one unit firing twice, `lag` steps apart."""
    return NEVER if abs(lag) < REFRACTORY else DOUBLET_COST if abs(lag) < DOUBLET else 0.0


@hot_kernel
def pair_cost(problem: Problem, unit: int, step: int, other: int, other_step: int) -> float:
    """Return what two discharges cost together beyond what they cost apart."""
    lag = other_step - step
    cost = problem.overlap[unit, other, REACH + lag] if abs(lag) <= REACH else 0.0
    return cost + problem.nat * repeat_cost(lag) if unit == other else cost


@hot_kernel
def member_cost(problem: Problem, solution: np.ndarray, size: int, k: int, step: int) -> float:
    """Return what discharge `k` would add to the cost of the others if it stood at `step`."""
    if not 0 <= step < problem.steps:
        return NEVER
    unit = solution[UNIT, k]
    cost = -float(problem.gain[unit, step])
    for j in range(size):
        if j != k:
            cost += pair_cost(problem, unit, step, solution[UNIT, j], solution[STEP, j])
    return cost


@hot_kernel
def solution_cost(problem: Problem, solution: np.ndarray, size: int) -> float:
    """Return the cost of the first `size` discharges."""
    cost = 0.0
    for k in range(size):
        cost += member_cost(problem, solution, k, k, solution[STEP, k])
    return cost


@hot_kernel
def prior_cost(problem: Problem, solution: np.ndarray, size: int) -> float:
    """Return the prior's part in a solution's cost, in nats."""
    cost = 0.0
    for k in range(size):
        cost += problem.prior[solution[UNIT, k], solution[STEP, k]]
        for j in range(k):
            if solution[UNIT, j] == solution[UNIT, k]:
                cost += repeat_cost(solution[STEP, k] - solution[STEP, j])
    return cost


@hot_kernel
def polish(problem: Problem, solution: np.ndarray, size: int) -> float:
    """Slide discharges, singly and in overlapping pairs, to a local minimum. Return its cost."""
    steps = solution[STEP]
    for _ in range(12):
        moved = False
        for k in range(size):
            for way in (-1, 1):
                while _slope(problem, solution, size, k, way) < -1e-3:
                    steps[k] += way
                    moved = True
        if not moved:
            for k in range(size):
                for j in range(k):
                    if abs(steps[k] - steps[j]) < REACH // 8:
                        moved |= _slide_pair(problem, solution, size, k, j)
        if not moved or size == 1:
            break
    return solution_cost(problem, solution, size)


@hot_kernel
def _slope(problem: Problem, solution: np.ndarray, size: int, k: int, way: int) -> float:
    """Return how the cost changes if discharge `k` moves one step to either side."""
    unit, step = np.uint32(solution[UNIT, k]), solution[STEP, k]  # unsigned indices are faster
    if not 0 <= step + way < problem.steps:
        return NEVER
    change = problem.gain[unit, np.uint32(step)] - problem.gain[unit, np.uint32(step + way)]
    for j in range(size):
        other, lag = np.uint32(solution[UNIT, j]), solution[STEP, j] - step
        if j != k and abs(lag) < REACH:
            if other == unit and abs(lag - way) < REFRACTORY:
                return NEVER
            change += problem.overlap[unit, other, np.uint32(REACH + lag - way)]
            change -= problem.overlap[unit, other, np.uint32(REACH + lag)]
    return float(change)


@hot_kernel
def _slide_pair(problem: Problem, solution: np.ndarray, size: int, k: int, j: int) -> bool:
    steps = solution[STEP]
    for way in (-1, 1):
        uphill = _slope(problem, solution, size, k, way)
        if uphill > NEVER / 2:
            continue
        steps[k] += way
        for other_way in (-1, 1):
            if _slope(problem, solution, size, j, other_way) < -uphill - 1e-3:
                steps[j] += other_way
                return True
        steps[k] -= way
    return False


@hot_kernel
def copy_solution(source: np.ndarray, target: np.ndarray, size: int) -> None:
    """Copy the first `size` discharges."""
    for k in range(size):
        target[UNIT, k], target[STEP, k] = source[UNIT, k], source[STEP, k]


@hot_kernel
def drop(solution: np.ndarray, size: int, k: int) -> int:
    """Remove discharge `k`, putting the last in its place. Return the new size."""
    solution[UNIT, k], solution[STEP, k] = solution[UNIT, size - 1], solution[STEP, size - 1]
    return size - 1


def correlation_scratch() -> np.ndarray:
    """Return the `scratch` that `pose` needs."""
    return np.zeros((3, STEPS), np.float32)
