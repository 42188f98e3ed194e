"""Proposing the discharges that a faint look has missed all along.

Searches weigh one segment at a time against the rhythm so far. So a train that holds only every
second discharge of its unit stays so, and a potential that crosses no threshold is never tried.
"""

import numpy as np

from stages.compiled.kernel import long_kernel
from stages.compiled.vectors import LANES
from stages.decode.likelihood import temperature_of
from stages.model.decomposition import Decomposition
from stages.model.rhythm import regularity
from stages.model.scene import ORIGIN, Model, index_of
from stages.model.templates import PULSE, correlate, correlation_scratch
from stages.model.tracks import Look
from stages.signal.sampling import MS, PHASES

LEAST_EVIDENCE = 5.0  # nats, of the shape alone
GAINS = (0.7, 1.4)
APART = 8.0 * MS  # from the track's other discharges, and from a better match
FEWEST, LEAST_SHARE = 3, 0.15  # missed discharges, and their share of those that were found
LEAST_REGULARITY = 0.35  # of the train with them


def propose_recall(own: Decomposition, look: Look, start: int) -> np.ndarray | None:
    """Return matches in the residual from a sample on, if they are many and complete a rhythm."""
    samples = (own.decoded - start) // LANES * LANES
    if samples <= 0:
        return None
    found = np.empty(int(samples / APART) + 1, PULSE)
    scratch = correlation_scratch(samples), np.empty(samples * PHASES, np.float32)
    found = found[
        : _match(own.model, look.slot, start, temperature_of(own.templates), scratch, found)
    ]
    train = own.train(look.track, start)
    if len(found) < max(FEWEST, LEAST_SHARE * len(train)):
        return None
    whole = np.concatenate([train, found])
    whole = whole[whole["position"].argsort()]
    return found if regularity(whole) > LEAST_REGULARITY else None


@long_kernel
def _match(
    model: Model,
    look: int,
    start: int,
    temperature: float,
    scratch: tuple[np.ndarray, np.ndarray],
    found: np.ndarray,
) -> int:
    scene, own, (whole, products) = model.scene, model.templates.looks[look], scratch
    column, channel = start - scene.edges[ORIGIN], model.templates.channels[look, 0]
    correlate(scene.residual, column, model.templates, look, whole, products)
    train, count = scene.trains[own.track, : scene.counts[own.track]], 0
    for step in range(1, len(products) - 1):
        product, position = products[step], start + step / PHASES
        if product < GAINS[0] * own.energy or product < max(products[step - 1], products[step + 1]):
            continue
        variance = scene.variance[channel, column + step // PHASES]
        clear = product - own.energy / 2 > LEAST_EVIDENCE * temperature * variance
        near = index_of(scene, own.track, position - APART)
        if clear and (near == len(train) or train[near].position > position + APART):
            gain = product / own.energy
            same = count > 0 and position - found[count - 1].position < APART
            if gain < GAINS[1] and not (same and gain < found[count - 1].gain):
                count += not same
                new = found[count - 1]
                new.position, new.gain, new.look = position, gain, look
    return count
