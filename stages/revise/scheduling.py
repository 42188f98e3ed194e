"""The kernels of suprasegmental analysis (Nawab, Wotiz and De Luca, section 3)."""

import numpy as np

from stages.decode.model import place
from stages.grid import LEAD, LENGTH, PHASES
from stages.kernel import kernel

CORE = 20  # samples to each side of a pulse's reference that stand for the paper's segment
MOST_SUBTRACTIONS = 3


@kernel
def occurrence(data: np.ndarray, template: np.ndarray) -> float:
    """Return the paper's estimate that a template occurs in data of the same shape."""
    product = own = energy = 0.0
    for c in range(len(data)):
        for j in range(data.shape[1]):
            product += data[c, j] * template[c, j]
            own += template[c, j] ** 2
            energy += data[c, j] ** 2
    if product <= 0:
        return 0.0
    scale = product / own
    return min(scale, 1 / scale) * product / np.sqrt(own * energy)  # = sqrt(1 - |e|^2 / |d|^2)


@kernel
def occurrences(
    signal: np.ndarray,
    shifted: np.ndarray,
    owners: np.ndarray,
    units: np.ndarray,
    positions: np.ndarray,
) -> np.ndarray:
    """Return each pulse's occurrence probability.

    Pulses with the same owner, which stand together, are hypothesised with each other. Each is
    tried with every subset of the overlapping others subtracted, at half the weight for each one.
    """
    probabilities = np.zeros(len(units))
    data = np.empty((len(signal), 3 * LENGTH), np.float32)
    others = np.empty(MOST_SUBTRACTIONS, np.int64)
    for k in range(len(units)):
        count, low = 0, k
        while low and owners[low - 1] == owners[k]:
            low -= 1
        while low < len(units) and owners[low] == owners[k] and count < MOST_SUBTRACTIONS:
            if low != k and abs(positions[low] - positions[k]) < 2 * CORE * PHASES:
                others[count] = low
                count += 1
            low += 1
        centre = LENGTH + LEAD
        origin = positions[k] // PHASES - centre
        template = shifted[units[k], positions[k] % PHASES, :, LEAD - CORE : LEAD + CORE]
        for subset in range(1 << count):
            weight = 1.0
            for c in range(len(signal)):
                for i in range(centre - CORE, centre + CORE):
                    data[c, i] = signal[c, origin + i]
            for i in range(count):
                if subset >> i & 1:
                    weight /= 2
                    other = others[i]
                    place(data, shifted, units[other], positions[other] - origin * PHASES, -1.0)
            estimate = weight * occurrence(data[:, centre - CORE : centre + CORE], template)
            probabilities[k] = max(probabilities[k], estimate)
    return probabilities


@kernel
def most_useful(
    positions: np.ndarray, probabilities: np.ndarray, spacing: np.ndarray
) -> np.ndarray:
    """Return a mask of the subset of sorted pulses with the greatest sum of probabilities.

    In a valid subset each pulse comes at least its `spacing` after the one before.
    """
    count = len(positions)
    utility = np.zeros(count + 1)  # the best for the first so many pulses
    compatible = np.empty(count, np.int64)
    for k in range(count):
        j = k
        while j and positions[k] - positions[j - 1] < spacing[k]:
            j -= 1
        compatible[k] = j
        utility[k + 1] = max(utility[k], utility[j] + probabilities[k])
    taken = np.zeros(count, np.bool_)
    while count:
        if utility[count] > utility[count - 1]:
            taken[count - 1] = True
            count = compatible[count - 1]
        else:
            count -= 1
    return taken
