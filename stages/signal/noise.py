"""The noise level, after Ge et al. 2010, eq. 10.

Departure: the implicit equation is solved upward from the median, and cuts at 3 rather than 4
levels. From above, or with the wider cut, it settles among the potentials of a busy signal.
"""

import numpy as np

from stages.kernel import kernel

CUT = 3.0
CUT_BIAS = 0.985  # the SD of a normal variable so cut, as a share of the whole
FEWEST_SAMPLES = 200


@kernel
def noise_levels(signal: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Return each channel's noise level over the samples marked `sound`; 0 where it has none."""
    levels = np.zeros(len(signal))
    sizes = np.empty(signal.shape[1], np.float32)
    for c in range(len(signal)):
        count, level = 0, 0.0
        for i in range(len(sizes)):
            if sound[i] and signal[c, i] != 0:
                sizes[count] = abs(signal[c, i])
                level += sizes[count]
                count += 1
        if count < FEWEST_SAMPLES:
            continue
        level /= count
        for _ in range(6):  # means of the smaller samples sink to below the median
            level = max(_rms_below(sizes[:count], 2 * level), 0.2 * level)
        for _ in range(12):
            level = max(_rms_below(sizes[:count], CUT * level) / CUT_BIAS, level)
        levels[c] = level
    return levels


@kernel
def _rms_below(sizes: np.ndarray, limit: float) -> float:
    total = count = np.float32(0)
    scale = np.float32(1 / limit)
    for i in range(len(sizes)):
        size = sizes[i] * scale
        total += size * size if size < 1 else np.float32(0)
        count += np.float32(1) if size < 1 else np.float32(0)
    return limit * np.sqrt(total / (count + np.float32(1e-9)))
