"""Greedy peel-off, and the scans for the best next discharge that Tabu search shares with it.

A scan covers whole groups of LANES steps, so it may run a little past its `stop`.
"""

import numpy as np

from stages.decode.problem import DOUBLET, DOUBLET_COST, MOST, REFRACTORY, STEP, UNIT, Problem
from stages.grid import REACH
from stages.kernel import NEVER, hot_kernel
from stages.lanes import LANES, filled, larger, largest, load, minus, store, times

LAGS = 2 * REACH + 1  # in a row of the overlaps, whose outermost LANES values are all but zero

_LAG = np.abs(np.arange(-DOUBLET - LANES, DOUBLET + 2 * LANES))
_REPEAT_COSTS = np.select([_LAG < REFRACTORY, _LAG < DOUBLET], [NEVER, DOUBLET_COST]).astype("f4")


@hot_kernel
def peel_off(problem: Problem, solution: np.ndarray, row: np.ndarray) -> int:
    """Add the discharge that gains most until none gains. Return the size; `row` is scratch."""
    for size in range(MOST):
        best = 0.0
        for unit in range(len(problem.gain)):
            peak = open_row(problem, solution, size, -1, unit, 0, problem.steps, row)
            if peak > best:
                best, solution[UNIT, size], solution[STEP, size] = (
                    peak,
                    unit,
                    index_of(row, 0, peak),
                )
        if best == 0:
            return size
    return MOST


@hot_kernel
def open_row(
    problem: Problem,
    solution: np.ndarray,
    size: int,
    without: int,
    unit: int,
    start: int,
    stop: int,
    out: np.ndarray,
) -> float:
    """Fill out[start:stop] with the gain of adding a unit to a solution, less one discharge.

    Return the highest gain.
    """
    units, width = problem.gain.shape
    for t in range(start, stop, LANES):
        store(out, t, load(problem.gain, unit * width + t))
    for k in range(size):
        if k == without:
            continue
        at = solution[STEP, k]
        zero = (solution[UNIT, k] * units + unit) * LAGS + REACH - at
        low = start + max(at - REACH - start + LANES - 1, 0) // LANES * LANES
        for t in range(low, min(stop, at + REACH + 2 - LANES), LANES):
            store(out, t, minus(load(out, t), load(problem.overlap, zero + t)))
        if solution[UNIT, k] == unit:
            low = start + max(at - DOUBLET - start, 0) // LANES * LANES
            for t in range(low, min(stop, at + DOUBLET), LANES):
                nats = load(_REPEAT_COSTS, t - at + DOUBLET + LANES)
                store(out, t, minus(load(out, t), times(nats, filled(problem.nat))))
    return highest(out, start, stop)


@hot_kernel
def highest(row: np.ndarray, start: int, stop: int) -> float:
    """Return the maximum of row[start:stop]."""
    peaks = filled(-NEVER)
    for t in range(start, stop, LANES):
        peaks = larger(peaks, load(row, t))
    return float(largest(peaks))


@hot_kernel
def index_of(row: np.ndarray, start: int, peak: float) -> int:
    """Return where the row first reaches a value that it has somewhere from `start` on."""
    while largest(load(row, start)) < peak:
        start += LANES
    while row[start] < peak:
        start += 1
    return start
