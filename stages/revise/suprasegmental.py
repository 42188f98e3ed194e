"""Suprasegmental analysis (Nawab, Wotiz and De Luca 2004, section 3).

Each pulse of a unit gets an occurrence probability, and the subset with the greatest sum of those
under a minimum interval is found exactly. The segments of the pulses that are left out are
searched again without them. This evicts an unknown unit's potential from a train that it merely
resembles, where the likelihood alone would keep it. Departures:

- The minimum interval is a share of the unit's own present interval, and less in a loose train.
- A pulse is tried with none or with all of its overlapping neighbours subtracted, not each subset.
- A pulse whose shape is unmistakable stays, whatever its timing: doublets do happen.
"""

import numpy as np

from stages.compiled.kernel import kernel
from stages.decode.search import BAR
from stages.model.decomposition import Decomposition
from stages.model.rhythm import rhythm_at
from stages.model.scene import Model, index_of
from stages.model.templates import LEAD, locate
from stages.model.zones import Zone
from stages.signal.sampling import MS

MINIMUM_INTERVAL = 0.5  # of the mean...
LOOSE = 0.5  # ...and none where this share of the intervals around are early too
CORE = 2 * MS  # samples to each side of a pulse that stand for the paper's segment
SUBTRACTION_WEIGHT = 0.5  # the paper's, for each neighbour that is subtracted
UNMISTAKABLE = 0.9  # the estimate with all neighbours subtracted and no weight, noise apart
BARRED = 1.0 * MS  # around a rejected pulse


def occurrence(data: np.ndarray, template: np.ndarray, noise: float = 0.0) -> float:
    """Return the paper's estimate that a template occurs in data, `noise` of its energy apart."""
    product, own, energy = (
        float((a * b).sum()) for a, b in ((data, template), (template, template), (data, data))
    )
    if product <= 0:
        return 0.0
    scale = product / own
    return min(scale, 1 / scale) * min(product / np.sqrt(own * max(energy - noise, 1e-9)), 1.0)


def most_useful(
    positions: np.ndarray, probabilities: np.ndarray, spacings: np.ndarray
) -> np.ndarray:
    """Return a mask of the subset of sorted pulses with the greatest sum of probabilities.

    In a valid subset each pulse comes at least its spacing after the one before.
    """
    compatible = np.minimum(
        positions.searchsorted(positions - spacings, side="right"), np.arange(len(positions))
    )
    utility = [0.0]  # the best for the first so many pulses
    for k, probability in enumerate(probabilities.tolist()):
        utility.append(max(utility[k], utility[compatible[k]] + probability))
    taken, count = np.zeros(len(positions), bool), len(positions)
    while count:
        taken[count - 1] = utility[count] > utility[count - 1]
        count = compatible[count - 1] if taken[count - 1] else count - 1
    return taken


def rejected_pulses(own: Decomposition, zone: Zone, start: int, stop: int) -> np.ndarray:
    """Return bars for those of a zone's pulses between two samples that the analysis leaves out."""
    bars, spacings = [], np.empty((zone.own, own.scene.trains.shape[1]))
    ranges = np.empty((zone.own, 3), np.int64)
    count = _measure_spacings(own.model, zone, (float(start), float(stop)), spacings, ranges)
    for row, (slot, low, high) in enumerate(ranges[:count].tolist()):
        if not (track := own.looks[slot].track).number:
            continue
        pulses = own.train(track)[low:high]
        estimates = np.array([_estimates(own, pulse) for pulse in pulses])
        taken = most_useful(pulses["position"], estimates[:, 0] + 1e-6, spacings[row, low:high])
        for position in pulses["position"][~taken & (estimates[:, 1] < UNMISTAKABLE)].tolist():
            if start <= position < stop:
                bars += [(position - BARRED, position + BARRED, look.slot) for look in track.looks]
    return np.array(bars, BAR)


@kernel
def _measure_spacings(
    model: Model, zone: Zone, span: tuple[float, float], spacings: np.ndarray, ranges: np.ndarray
) -> int:
    """Fill a row for each track whose pulses break their minimum interval, and count the rows.

    `ranges` gets one of its looks and the range of those pulses, and `spacings` that interval.
    """
    scene, count, track = model.scene, 0, -1
    for look in zone.looks[: zone.own]:
        if model.templates.looks[look].track == track:
            continue
        track = model.templates.looks[look].track
        train = scene.trains[track, : scene.counts[track]]
        first, low, high = max(index_of(scene, track, span[0]), 1), len(train), 0
        spacings[count, first - 1] = 0
        for k in range(first, min(index_of(scene, track, span[1]) + 1, len(train))):
            rhythm = rhythm_at(train, k - 2, k + 1)
            spacings[count, k] = MINIMUM_INTERVAL * rhythm.mean * max(1 - rhythm.early / LOOSE, 0)
            if train[k].position - train[k - 1].position < spacings[count, k]:
                low, high = min(low, k - 1), k + 1
        ranges[count, 0], ranges[count, 1], ranges[count, 2] = look, low, high
        count += high > 0
    return count


def _estimates(own: Decomposition, pulse: np.record) -> tuple[float, float]:
    """Return a pulse's occurrence probability, and how well its shape alone is matched."""
    position, gain, slot = pulse.tolist()
    signal, templates = own.signal, own.templates
    column, phase, _ = locate(position, signal.origin)
    width, columns = (
        templates.looks["width"][slot],
        slice(column + LEAD - CORE, column + LEAD + CORE),
    )
    channels = templates.channels[slot, :width]
    usable = signal.usable[channels, columns]
    template = gain * templates.shapes[slot, :width, phase, LEAD - CORE : LEAD + CORE] * usable
    alone = own.scene.residual[channels, columns] * usable + template
    whole = signal.filtered[channels, columns] * signal.scale[channels, None] * usable
    others = max(len(own.pulses(position - 2 * CORE, position + 2 * CORE)) - 1, 0)
    probability = max(
        occurrence(whole, template), SUBTRACTION_WEIGHT**others * occurrence(alone, template)
    )
    return probability, occurrence(
        alone, template, float((own.scene.variance[channels, columns] * usable).sum())
    )
