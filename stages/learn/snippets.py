"""Cutting aligned pieces from the residual, and measuring how well it is explained."""

import numpy as np

from stages.decode.model import add_spread
from stages.grid import INTERPOLATOR, LEAD, LENGTH, PHASES, TAPS, TAPS_BEFORE
from stages.kernel import hot_kernel, kernel

SMOOTHING = 12  # samples over which the misfit is averaged


@hot_kernel
def cut(signal: np.ndarray, position: int, lead: int, out: np.ndarray) -> None:
    """Fill `out` (channels, width) with the signal from `lead` samples before a position."""
    taps = INTERPOLATOR[position % PHASES]
    for c in range(len(signal)):
        source, row = signal[c, position // PHASES - lead - TAPS_BEFORE :], out[c]
        for j in range(len(row)):
            total = np.float32(0)
            for m in range(TAPS):
                total += taps[m] * source[j + m]
            row[j] = total


@kernel
def cut_all(signal: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return (positions, channels, LENGTH): the signal where a template at each would lie."""
    out = np.empty((len(positions), len(signal), LENGTH), np.float32)
    for k in range(len(positions)):
        cut(signal, positions[k], LEAD, out[k])
    return out


def median_of(pieces: np.ndarray) -> np.ndarray:
    """Return the median along the first axis, several times faster than numpy's for so few."""
    ranked = np.sort(pieces, axis=0)
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


@kernel
def misfit_profile(
    residual: np.ndarray,
    spread: np.ndarray,
    units: np.ndarray,
    positions: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """Return the residual's local power over its expected variance, on the worst channel."""
    low, high = start - LENGTH, stop + LENGTH
    ratio = np.ones((len(residual), high - low + 2 * LENGTH), np.float32)
    for k in range(len(units)):
        if low * PHASES <= positions[k] < high * PHASES:
            add_spread(ratio, spread, units[k], positions[k] - (low - LENGTH) * PHASES)
    profile = np.zeros(residual.shape[1], np.float32)
    inner = profile[low + SMOOTHING // 2 : high - SMOOTHING // 2]
    for c in range(len(residual)):
        row, source = ratio[c, LENGTH:], residual[c, low:high]
        for i in range(len(source)):
            row[i] = source[i] * source[i] / row[i]
        for i in range(len(inner)):
            total = np.float32(0)
            for j in range(SMOOTHING):
                total += row[i + j]
            inner[i] = max(inner[i], total / np.float32(SMOOTHING))
    return profile
