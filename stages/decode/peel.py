"""Greedy peel-off, and the scans for the best next discharge that Tabu search shares with it.

A scan covers whole groups of LANES steps, so it may run a little past its `stop`.
"""

import numpy as np

from stages.decode.problem import DOUBLET, DOUBLET_COST, MOST, REFRACTORY, STEP, UNIT, Problem
from stages.grid import REACH
from stages.kernel import NEVER, hot_kernel
from stages.lanes import LANES, filled, larger, largest, load, minus, store, times

LAGS = 2 * REACH + 1  # in a row of the overlaps, whose outermost values are all but zero

_FARTHEST = DOUBLET + 2 * LANES
_LAG = np.abs(np.arange(-_FARTHEST, _FARTHEST))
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
    peaks, nat = filled(-NEVER), filled(problem.nat)
    for t in range(start, stop, 2 * LANES):
        low, high = (
            load(problem.gain, unit * width + t),
            load(problem.gain, unit * width + t + LANES),
        )
        for k in range(size):
            other, lag = solution[UNIT, np.uint32(k)], t - solution[STEP, np.uint32(k)]
            if k != without and -REACH <= lag <= REACH - 2 * LANES:
                index = (other * units + unit) * LAGS + REACH + lag
                low = minus(low, load(problem.overlap, index))
                high = minus(high, load(problem.overlap, index + LANES))
            if other == unit and k != without and -_FARTHEST <= lag < DOUBLET:
                low = minus(low, times(load(_REPEAT_COSTS, _FARTHEST + lag), nat))
                high = minus(high, times(load(_REPEAT_COSTS, _FARTHEST + lag + LANES), nat))
        store(out, t, low)
        store(out, t + LANES, high)
        peaks = larger(peaks, larger(low, high))
    return float(largest(peaks))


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
