"""Proposing to move the instant within a template that its discharges' positions mark."""

import numpy as np

from stages.model.templates import LEAD
from stages.signal.sampling import MS

OFF_CENTRE = 0.6 * MS  # by which a look's peak may miss its reference before that is moved...
HIGHER = 1.5  # ...if it has so many times the power there
RECOGNISABLE = 0.9  # the cosine of two templates whose lag can be measured
DRIFT = (0.04 * MS, 0.1 * MS)  # the least that is mended, and the most at one time


def centring_lag(template: np.ndarray) -> float:
    """Return the lag of a template's peak, since discharges are looked for only near activity."""
    power = np.square(template).sum(axis=0)
    peak = int(power.argmax())
    astray = abs(peak - LEAD) > OFF_CENTRE
    return float(peak - LEAD) * (astray and power[peak] > HIGHER * power[LEAD - 2 : LEAD + 3].max())


def drift(template: np.ndarray, anchor: np.ndarray) -> float | None:
    """Return how much later a template has come to lie than an earlier one; None if it is another.

    Templates are fitted to times and times to templates, so nothing else holds the two in place.
    """
    product, energy = float(np.vdot(template, anchor)), float(np.vdot(anchor, anchor))
    if product <= RECOGNISABLE * np.sqrt(energy * np.vdot(template, template)):
        return None
    slope = np.zeros_like(anchor)
    slope[:, 1:-1] = (anchor[:, 2:] - anchor[:, :-2]) / 2
    lag = float(-np.vdot(template, slope) * energy / product / np.vdot(slope, slope))
    return min(max(lag, -DRIFT[1]), DRIFT[1]) if abs(lag) > DRIFT[0] else 0.0
