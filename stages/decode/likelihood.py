"""How likely a segment's signal is, given a solution.

Each discharge adds variance to the residual (McGill and Marateb 2011, eq. 3.6). The paper sums
that over the segment; here it stays where each template is large, so a small unit beside a large
one is still seen clearly. Short blocks of the residual are Student-t rather than normal, because
small units that nobody has learned are always present.
"""

import math

import numpy as np

from stages.decode.model import Model, add_spread, place
from stages.decode.problem import STEP, UNIT
from stages.grid import LEAD, LENGTH, PHASES
from stages.kernel import hot_kernel
from stages.signal.segment import WIDEST

BLOCK = 8  # samples: about one spike
FREEDOM = 8.0  # of the Student-t distribution


def likelihood_scratch(channels: int) -> np.ndarray:
    """Return the `scratch` that `fit` needs."""
    return np.zeros((2, channels, WIDEST + LENGTH + 2 * BLOCK), np.float32)


@hot_kernel
def fit(
    model: Model,
    signal: np.ndarray,
    first: int,
    end: int,
    solution: np.ndarray,
    size: int,
    scratch: np.ndarray,
) -> tuple[float, float]:
    """Return -log likelihood of a solution to the samples [first, end), and its misfit.

    The misfit is the residual's power over what is expected, in the segment's worst two blocks.
    """
    residual, variance = scratch[0], scratch[1]
    blocks = (end - first + LENGTH) // BLOCK + 1
    for c in range(len(signal)):
        source, target, expected = signal[c, first - LEAD :], residual[c], variance[c]
        for i in range(blocks * BLOCK):
            target[i], expected[i] = source[i], 1.0
    for k in range(size):
        position = LEAD * PHASES + solution[STEP, k]
        place(residual, model.shifted, solution[UNIT, k], position, -1.0)
        add_spread(variance, model.spread, solution[UNIT, k], position)
    cost, misfit = 0.0, 0.0
    for c in range(len(signal)):
        squares, expected = residual[c], variance[c]
        for i in range(blocks * BLOCK):
            squares[i] = squares[i] * squares[i] / expected[i]
        tails, widths, before = 1.0, 1.0, 0.0
        for block in range(blocks):
            power, width = np.float32(0), 1.0
            for i in range(BLOCK):
                power += squares[block * BLOCK + i]
                width *= expected[block * BLOCK + i]
            tails *= 1 + float(power) / FREEDOM
            widths *= width
            if widths > 1e150 or tails > 1e150 or block == blocks - 1:  # logarithms are slow
                cost += (FREEDOM + BLOCK) / 2 * math.log(tails) + math.log(widths) / 2
                tails = widths = 1.0
            if LEAD <= block * BLOCK <= LEAD + end - first:
                misfit = max(misfit, (before + float(power)) / (2 * BLOCK))
            before = float(power)
    return cost, misfit
