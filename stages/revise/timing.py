"""The bound on firing-time accuracy (McGill and Marateb 2011, eq. 5.7-5.13).

Departures: the other discharges stay where they are while one is moved, and other local minima
(eq. 5.11) are not looked for here, since they are solutions of their own on the shortlist.
"""

import math

import numpy as np

from stages.decode.likelihood import fit
from stages.decode.model import Model, place
from stages.decode.problem import STEP, UNIT
from stages.grid import PHASES, STEP_HZ, TOLERANCE
from stages.kernel import kernel

PRECISIONS = (STEP_HZ // 10_000, TOLERANCE)  # 0.1 and 0.5 ms, in steps


@kernel
def timing_bounds(
    model: Model,
    residual: np.ndarray,
    segments: np.ndarray,
    solutions: np.ndarray,
    sizes: np.ndarray,
    temperatures: np.ndarray,
    scratch: np.ndarray,
) -> np.ndarray:
    """Bound from below the probability that each discharge is within each of the PRECISIONS.

    There is one solution for each segment, and the residual is what they leave. The result has
    a row for each discharge, in the order given.
    """
    bounds = np.empty((sizes.sum(), len(PRECISIONS)))
    row = 0
    for s in range(len(segments)):
        first, end, solution, size = segments[s, 0], segments[s, 1], solutions[s].copy(), sizes[s]
        for k in range(size):
            place(
                residual, model.shifted, solution[UNIT, k], first * PHASES + solution[STEP, k], 1.0
            )
        for k in range(size):
            solution[STEP, k] += TOLERANCE  # the span is widened, so that a discharge can move
        low, high = first - TOLERANCE // PHASES, end + TOLERANCE // PHASES
        least = fit(model, residual, low, high, solution, size, scratch)[0]
        for k in range(size):
            rises = np.empty((3, 2))
            for i, shift in enumerate((PHASES // 2, PRECISIONS[0], PRECISIONS[1])):
                for side in range(2):
                    solution[STEP, k] += shift * (2 * side - 1)
                    cost = fit(model, residual, low, high, solution, size, scratch)[0]
                    rises[i, side] = (cost - least) / temperatures[s]
                    solution[STEP, k] -= shift * (2 * side - 1)
            curvature = max(max(rises[0, 0], rises[0, 1]) / (PHASES // 2) ** 2, 1e-6)
            for i, precision in enumerate(PRECISIONS):
                inside = math.sqrt(math.pi / curvature) * math.erf(precision * math.sqrt(curvature))
                rise = max(min(rises[i + 1, 0], rises[i + 1, 1]), -30.0)
                bounds[row, i] = inside / (inside + (end - first) * PHASES * math.exp(-rise))
            bounds[row, 1] = max(bounds[row, 0], bounds[row, 1])
            row += 1
        for k in range(size):
            position = first * PHASES + solutions[s, STEP, k]
            place(residual, model.shifted, solution[UNIT, k], position, -1.0)
    return bounds
