"""Two units that may be one: a train began as another ended, at its pace and with a like shape.

The learner joins such tracks if it is sure. Where it was not, each may be just a part of a train.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple, TypeVar

import numpy as np

PACE = 8  # discharges that give a train's pace
LATEST = 32  # that are kept of its end, since strays may follow a handover...
STRAYS = 0.15  # ...up to this share of the new train
LONGEST_HANDOVER = 7.0  # intervals between the two
PACE_RATIO = 1.5  # by which their intervals may differ
LEAST_LIKENESS = 0.4  # the correlation of their templates: a moved electrode changes a shape much
SIZE_RATIO = 5.0  # by which their sizes may differ

Name = TypeVar("Name")


class Ends(NamedTuple):
    """A train's length, and the times of its first `PACE` and its `LATEST` discharges."""

    discharges: int
    earliest_s: Sequence[float]
    latest_s: Sequence[float]


def partner_of(
    name: Name, ends: Mapping[Name, Ends], template_of: Callable[[Name], np.ndarray]
) -> Name | None:
    """Return the most alike unit that took over from this one, or the reverse.

    Templates are (samples, channels).
    """
    own, partner, most = ends[name], None, LEAST_LIKENESS
    for other, theirs in ends.items():
        timely = other != name and (_takes_over(own, theirs) or _takes_over(theirs, own))
        if timely and (likeness := _likeness(template_of(name), template_of(other))) > most:
            partner, most = other, likeness
    return partner


def _takes_over(old: Ends, new: Ends) -> bool:
    before = bisect_left(old.latest_s, new.earliest_s[0]) if new.discharges >= PACE else 0
    if before < PACE or len(old.latest_s) - before > STRAYS * new.discharges:
        return False
    pace_s = _pace_s(old.latest_s[before - PACE : before])
    prompt = new.earliest_s[0] - old.latest_s[before - 1] < LONGEST_HANDOVER * pace_s
    return prompt and pace_s / PACE_RATIO < _pace_s(new.earliest_s) < pace_s * PACE_RATIO


def _pace_s(times_s: Sequence[float]) -> float:
    return median(later - earlier for earlier, later in pairwise(times_s))


def _likeness(one: np.ndarray, other: np.ndarray) -> float:
    smaller, larger = sorted(float(np.linalg.norm(template)) for template in (one, other))
    if larger >= SIZE_RATIO * smaller:
        return 0.0
    products = sum(np.correlate(a, b, "full") for a, b in zip(one.T, other.T, strict=True))
    return float(np.max(products) / (smaller * larger))
