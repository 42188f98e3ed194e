"""Greedy peel-off, and the scans for the best next discharge that Tabu search shares with it."""

import numpy as np

from stages.decode.problem import DOUBLET, DOUBLET_COST, MOST, REFRACTORY, STEP, UNIT, Problem
from stages.grid import REACH
from stages.kernel import NEVER, hot_kernel


@hot_kernel
def peel_off(problem: Problem, solution: np.ndarray, row: np.ndarray) -> int:
    """Add the discharge that gains most until none gains. Return the size; `row` is scratch."""
    for size in range(MOST):
        best = 0.0
        for unit in range(len(problem.gain)):
            open_row(problem, solution, size, -1, unit, 0, problem.steps, row)
            peak = highest(row[: problem.steps])
            if peak > best:
                best, solution[UNIT, size], solution[STEP, size] = peak, unit, index_of(row, peak)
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
) -> None:
    """Fill out[start:stop] with the gain of adding a unit to a solution, less one discharge."""
    row, source = out[start:stop], problem.gain[unit, start:stop]
    for t in range(len(row)):
        row[t] = source[t]
    for k in range(size):
        if k == without:
            continue
        at = solution[STEP, k]
        low, high = max(at - REACH, start), min(at + REACH + 1, stop)
        row, source = out[low:high], problem.overlap[solution[UNIT, k], unit, REACH + low - at :]
        for t in range(len(row)):
            row[t] -= source[t]
        if solution[UNIT, k] == unit:
            row = out[max(at - DOUBLET + 1, start) : min(at + DOUBLET, stop)]
            for t in range(len(row)):
                row[t] -= np.float32(problem.nat * DOUBLET_COST)
            out[max(at - REFRACTORY + 1, start) : min(at + REFRACTORY, stop)] = -NEVER


@hot_kernel
def highest(row: np.ndarray) -> float:
    """Return the maximum, in a way that vectorises."""
    peak = np.float32(-NEVER)
    for t in range(len(row)):
        peak = row[t] if row[t] > peak else peak
    return float(peak)


@hot_kernel
def index_of(row: np.ndarray, value: float) -> int:
    """Return where a value first occurs."""
    for t in range(len(row)):
        if row[t] == value:
            return t
    return 0
