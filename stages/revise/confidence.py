"""From the evidence for a discharge to its confidence.

The posterior is sure *given* the templates. On real recordings the usual error is that they are
wrong: a unit is a mixture, a fragment or a ghost, or an unlearned one made the potential. So the
posterior is multiplied by a *trust*, a logistic function of a few signs of that.
``python -m benchmarks.calibration`` fits its weights again, and checks them on other records.
"""

from typing import NamedTuple

import numpy as np

from stages.model.decomposition import Decomposition
from stages.revise.a_posteriori import NO_POSTERIOR, weigh
from stages.revise.signs import signs_of

RATINGS = ("LFP", "UP", "LTP (95%)", "LTP (5 ms)", "LTP (0.5 ms)", "LTP (0.1 ms)")
GRADES = (0.05, 0.95, 0.99)  # the probabilities between the first four of those
SUREST = 0.9999  # the model is never the whole truth
LEAST_LIKELY = 0.2  # a discharge with less confidence is retracted

WEIGHTS = {
    "constant": 0.43,
    "clarity": 1.28,
    "misfit": -1.00,
    "odd_size": -4.24,
    "odd_intervals": -0.58,
    "irregularity": -2.10,
    "crowding": -2.30,
    "residual": -0.31,
    "weakness": -1.21,
}
"""In log odds, for each of `stages.revise.signs`, in their order."""
_AGAINST = -np.array(list(WEIGHTS.values()))


class Rating(NamedTuple):
    confidence: float
    """The probability that the unit fired within 0.5 ms of the time given."""
    name: str


def trust(own: Decomposition, evidence: np.ndarray) -> np.ndarray:
    """Return for each discharge the probability that the templates tell the truth about it."""
    signs = signs_of(own, evidence).view(np.float64).reshape(-1, len(WEIGHTS))
    return 1 / (1 + np.exp(np.einsum("ks,s->k", signs, _AGAINST)))


def mean_trust(own: Decomposition, pulses: np.ndarray) -> float:
    """Return the mean trust of some pulses of the decomposition; 1 if there are none."""
    return float(trust(own, weigh(own, NO_POSTERIOR, pulses)).mean()) if len(pulses) else 1.0


def rate(own: Decomposition, evidence: np.ndarray) -> list[Rating]:
    """Rate discharges by Tables I and II of McGill and Marateb 2011."""
    fine, timely, present = evidence["within"].T * trust(own, evidence)
    grades = (
        np.searchsorted(GRADES, present, side="right")
        + (timely >= GRADES[-1])
        + (fine >= GRADES[-1])
    )
    confidences = np.floor(np.minimum(timely, SUREST) * 1e4) / 1e4
    return list(map(Rating, confidences.tolist(), [RATINGS[grade] for grade in grades.tolist()]))
