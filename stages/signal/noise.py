"""The level of the background, for each channel and each tenth of a second.

Ge et al. 2010 (eq. 10) solve for one level that leaves out the potentials. Here it is a low
quantile of the power of short blocks, which needs no iteration and follows a changing effort.
"""

import numpy as np

from stages.compiled.kernel import kernel, long_kernel, strict_kernel
from stages.compiled.vectors import LANES, if_greater, larger, largest, load, spread, total
from stages.signal.sampling import MS

SPAN = 100 * MS  # samples that share one level
BLOCK = 2 * LANES  # samples; short enough to fit between the potentials of a busy signal
BLOCKS = SPAN // BLOCK
QUANTILE = 0.3
QUANTILE_OF_NOISE = 0.72  # that quantile of the blocks of filtered noise, over their mean
FEWEST_BLOCKS = 20  # that are usable in a span
SILENT = 1e-30  # a power that only a flat line has


def span_powers(signal: np.ndarray, usable: np.ndarray, first: int, end: int) -> np.ndarray:
    """Return the background power (channels, spans) of the spans [first, end); 0 if unknown."""
    powers = np.zeros((len(signal), end - first), np.float32)
    _span_powers(signal, usable, first, powers, np.empty(BLOCKS + LANES, np.float32))
    return powers


@strict_kernel
def quiet_power(powers: np.ndarray) -> float:
    """Return the power of the quieter of one channel's spans; 0 if none is known."""
    known, quiet = 0, 0.0
    for power in powers:
        known += power > 0
    for power in powers:
        below = 0
        for other in powers:
            below += 0 < other < power
        quiet = max(quiet, power if below <= QUANTILE * known else 0.0)
    return quiet


def noise_levels(signal: np.ndarray, usable: np.ndarray, spans: int) -> np.ndarray:
    """Return each channel's noise level in the first spans of a signal; 0 if it shows none."""
    powers = span_powers(signal, usable, 0, spans)
    return np.sqrt([quiet_power(row) for row in powers], dtype=np.float32)


@kernel
def loudness(
    signal: np.ndarray,
    usable: np.ndarray,
    scale: np.ndarray,
    columns: tuple[int, int],
    level: float,
) -> tuple[int, float]:
    """Measure the usable samples beyond a level, once each channel is scaled.

    Return the most that any channel has, and the energy that they all have beyond it.
    """
    most, energy = 0, 0.0
    for c in range(len(signal)):
        count, excess, limit = np.int32(0), np.float32(0), np.float32(level**2)
        for i in range(np.uint64(columns[0]), np.uint64(columns[1])):
            over = max((signal[c, i] * scale[c]) ** 2 - limit, np.float32(0)) * usable[c, i]
            count, excess = np.int32(count + (over > 0)), excess + over
        most, energy = max(most, int(count)), energy + float(excess)
    return most, energy


@long_kernel
def _span_powers(
    signal: np.ndarray, usable: np.ndarray, first: int, powers: np.ndarray, blocks: np.ndarray
) -> None:
    for c in range(len(signal)):
        for span in range(powers.shape[1]):
            count = 0
            for block in range(BLOCKS):
                at = (first + span) * SPAN + block * BLOCK
                early, late = load(signal, (c, at)), load(signal, (c, at + LANES))
                blocks[count] = total(early * early + late * late)
                count += blocks[count] > SILENT and usable[c, at] and usable[c, at + BLOCK - 1]
            if count < FEWEST_BLOCKS:
                continue
            for i in range(count, count + LANES):
                blocks[i] = np.inf
            levels = spread(0)
            for i in range(0, count, LANES):
                some, below = load(blocks, i), spread(0)
                for other in blocks[:count]:
                    below += if_greater(some, other, 1, 0)
                levels = larger(levels, if_greater(below, int(QUANTILE * count), 0, some))
            powers[c, span] = largest(levels) / (BLOCK * QUANTILE_OF_NOISE)
