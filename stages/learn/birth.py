"""Finding potentials that recur where the known templates do not explain the signal.

An unknown unit's potential is either left in the residual or covered by the wrong templates. So
each misfit is read in several ways, with none, each or all of the discharges there put back, and
a dense cluster among those readings proposes a template.
"""

import numpy as np

from stages.decode.model import place
from stages.grid import LEAD, LENGTH, PHASES
from stages.kernel import kernel
from stages.learn.snippets import cut

MISFIT = 3.0  # local power over the expected that calls for an explanation
APART = 30  # samples between two misfits
NEAR = 18  # samples within which a discharge may be covering a misfit
CORE_LEAD, CORE = 14, 32  # samples that readings are compared on
WIDE_LEAD, WIDE = 30, 66  # samples that a reading has to explain
MOST_READINGS = 500
DISCHARGE_COST = 25.0  # of the residual's energy: what one discharge fewer is worth


@kernel
def read_misfits(
    residual: np.ndarray,
    shifted: np.ndarray,
    units: np.ndarray,
    positions: np.ndarray,
    misfit: np.ndarray,
    start: int,
    stop: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return readings of the misfits in the samples [start, stop), the newest first.

    They are the pieces (readings, channels, LENGTH), each centred on its peak; their positions;
    and the cost of the present explanation, which a template that fits the piece would replace.
    """
    pieces = np.empty((MOST_READINGS, len(residual), LENGTH), np.float32)
    places, costs = np.empty(MOST_READINGS, np.int64), np.empty(MOST_READINGS)
    local = np.empty((len(residual), 3 * LENGTH), np.float32)
    count, high = 0, len(positions)
    for sample in range(stop - 1, start - 1, -1):
        if misfit[sample] < MISFIT or not _is_peak(misfit, sample):
            continue
        while high and positions[high - 1] > (sample + NEAR) * PHASES:
            high -= 1
        low = high
        while low and positions[low - 1] >= (sample - NEAR) * PHASES:
            low -= 1
        origin, near = sample - 3 * LENGTH // 2, high - low
        for reading in range(near + 2 if 1 < near < 4 else 2):
            if count == MOST_READINGS:
                return pieces, places, costs
            for c in range(len(residual)):
                for i in range(3 * LENGTH):
                    local[c, i] = residual[c, origin + i]
            restored = 0
            for k in range(max(low - 3, 0), min(high + 3, len(positions))):
                around = abs(positions[k] - sample * PHASES) < 2 * NEAR * PHASES
                if around if reading == 1 else reading and k == low + reading - 2:
                    place(local, shifted, units[k], positions[k] - origin * PHASES, 1.0)
                    restored += 1
            if reading and not restored:
                continue
            reach = 2 * NEAR if reading == 1 else NEAR
            peak = peak_position(local, sample - origin - reach, sample - origin + reach)
            cut(local, peak, LEAD, pieces[count])
            places[count] = origin * PHASES + peak
            costs[count] = DISCHARGE_COST * (restored - 1)
            for c in range(len(residual)):
                for value in residual[c, places[count] // PHASES - WIDE_LEAD :][:WIDE]:
                    costs[count] += value * value
            count += 1
    return pieces[:count], places[:count], costs[:count]


@kernel
def _is_peak(misfit: np.ndarray, sample: int) -> bool:
    for lag in range(1, APART):
        if misfit[sample - lag] > misfit[sample] or misfit[sample + lag] >= misfit[sample]:
            return False
    return True


@kernel
def peak_position(signal: np.ndarray, start: int, stop: int) -> int:
    """Return the position in the samples [start, stop) where the signal has most power."""
    value = np.empty((len(signal), 1), np.float32)
    powers = np.zeros(stop - start)
    top = 0.0
    for i in range(stop - start):
        for c in range(len(signal)):
            powers[i] += signal[c, start + i] ** 2
        top = max(top, powers[i])
    best, highest = start * PHASES, 0.0
    for i in range(stop - start):
        if powers[i] < top / 2:
            continue
        for position in range((start + i) * PHASES - PHASES // 2, (start + i + 1) * PHASES - 1):
            cut(signal, position, 0, value)
            power = 0.0
            for c in range(len(signal)):
                power += value[c, 0] ** 2
            if power > highest:
                best, highest = position, power
    return best


@kernel
def likeness(cores: np.ndarray, places: np.ndarray, noise: float) -> np.ndarray:
    """Tell for each pair of flattened cores whether they could be two discharges of one unit.

    `noise` is the energy that noise alone gives a core.
    """
    count = len(cores)
    alike = np.zeros((count, count), np.bool_)
    energy = np.zeros(count, np.float32)
    for i in range(count):
        for value in cores[i]:
            energy[i] += value * value
    for i in range(count):
        alike[i, i] = True
        one = cores[i]
        for j in range(i):
            if not 0.5 < energy[i] / energy[j] < 2 or abs(places[i] - places[j]) < LENGTH * PHASES:
                continue
            distance, other = np.float32(0), cores[j]
            for t in range(len(one)):
                distance += (one[t] - other[t]) ** 2
            size = (energy[i] + energy[j]) / 2 - noise
            limit = min(4 * np.sqrt(2 * noise) + 0.08 * size, 0.3 * size)
            alike[i, j] = alike[j, i] = distance - 2 * noise < limit
    return alike
