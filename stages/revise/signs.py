"""The signs that a discharge may be wrong although its posterior is high.

Of the discharge itself:

- ``clarity``: the logarithm of the nats that its shape gains over the noise.
- ``misfit``: the logarithm of the residual's power under it, over what is expected.
- ``odd_size``: how far the logarithm of its size is from its template's.
- ``odd_intervals``: how many of its two intervals are anomalous.

Of the seconds around it, so that a changing rate is no fault:

- ``irregularity``: how far its train is short of a steady unit's `regularity`, as in a mixture.
- ``crowding``: the root of the share of its train's intervals that are far too short.
- ``residual``: the logarithm of the residual's power on its channel, which unlearned units raise.
- ``weakness``: how nearly other templates could do without its own, as with a fragment or a ghost.
"""

import math

import numpy as np

from stages.compiled.kernel import kernel
from stages.compiled.vectors import LANES, if_greater, load, spread, total
from stages.model.decomposition import Decomposition
from stages.model.rhythm import crowding, regularity
from stages.model.scene import MASKED, ORIGIN, Model, Scene, train_between
from stages.signal.sampling import RATE_HZ

SIGNS = np.dtype(
    [(name, "f8") for name in ("constant", "clarity", "misfit", "odd_size", "odd_intervals")]
    + [(name, "f8") for name in ("irregularity", "crowding", "residual", "weakness")],
    align=True,
)
PERIOD = RATE_HZ // 2  # samples whose discharges share their surroundings
TRAIN_REACH, RESIDUAL_REACH = 3 * RATE_HZ // 2, RATE_HZ  # samples to each side
MOST_IRREGULAR, LOUDEST = 1.2, 20.0  # beyond which those two signs say no more
NECESSARY = 20.0  # nats of support for each discharge, from which a template is not weak at all


def signs_of(own: Decomposition, evidence: np.ndarray) -> np.ndarray:
    """Return the `SIGNS` of some discharges from their `EVIDENCE`."""
    signs, supports = np.empty(len(evidence), SIGNS), np.zeros(len(own.templates.looks))
    for slot, look in own.looks.items():
        supports[slot] = look.support
    latest = np.full(len(supports), -1)
    _read(own.model, evidence, (supports, own.start, own.decoded), latest, signs)
    return signs


@kernel
def _read(
    model: Model,
    evidence: np.ndarray,
    known: tuple[np.ndarray, int, int],
    latest: np.ndarray,
    signs: np.ndarray,
) -> None:
    scene, (supports, start, stop) = model.scene, known
    for k, given in enumerate(evidence):
        own, period, before = signs[k], given.position // PERIOD, latest[given.look]
        if before >= 0 and evidence[before].position // PERIOD == period:
            signs[k] = signs[before]
        else:
            middle, track = int((period + 0.5) * PERIOD), model.templates.looks[given.look].track
            train = train_between(scene, track, middle - TRAIN_REACH, middle + TRAIN_REACH)
            own.irregularity = min(max(1 - regularity(train), 0.0), MOST_IRREGULAR)
            own.crowding = math.sqrt(crowding(train))
            span = max(middle - RESIDUAL_REACH, start), min(middle + RESIDUAL_REACH, stop)
            power = _residual_power(scene, model.templates.channels[given.look, 0], span)
            own.residual = math.log(min(max(power, 1.0), LOUDEST))
            own.weakness = min(max(1 - supports[given.look] / NECESSARY, 0.0), 1.0)
        own.constant, own.clarity, latest[given.look] = 1, math.log1p(given.clarity), k
        own.misfit, own.odd_size = math.log(max(given.power, 1.0)), abs(math.log(given.gain))
        own.odd_intervals = given.odd_before + given.odd_after


@kernel
def _residual_power(scene: Scene, channel: int, span: tuple[int, int]) -> float:
    power = spread(0)
    for i in range(span[0] - scene.edges[ORIGIN], span[1] - scene.edges[ORIGIN], LANES):
        left = load(scene.residual, (channel, i))
        power += if_greater(load(scene.variance, (channel, i)), MASKED / 2, 0, left * left)
    return total(power) / max(span[1] - span[0], 1)
