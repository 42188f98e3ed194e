"""Proposing that two tracks are one unit.

A unit whose shape jumps or alternates is first learned twice. Its two tracks then interleave into
one train, or one takes over as the other falls silent.
"""

import math
from typing import NamedTuple

import numpy as np

from stages.compiled.kernel import kernel, long_kernel
from stages.model.decomposition import Decomposition
from stages.model.overlaps import likeness
from stages.model.scene import Model, index_of
from stages.model.tracks import Look, Track

LEAST_LIKENESS = 0.6  # the correlation of two looks that could be one unit's
TWIN_ENERGIES = 1.8  # the most ratio of the energies of twins
VARYING = 1.2  # times its variability, the share of their energy by which a look's twins differ...
TWIN_DISTANCE, FEWEST_TWINS = 0.1, 6  # ...or this share, if they are seen fewer times than this
CROWDED = 0.25  # of a train's usual interval, within which another of its discharges is unlikely
MOST_CROWDED = 0.25  # the share of such discharges in a train worth asking the judge about

_PAIR = np.dtype([("one", "i8"), ("other", "i8"), ("likeness", "f8"), ("lag", "f8")], align=True)


class Union(NamedTuple):
    """Two tracks that may be one, by their most alike looks."""

    keeper: Look
    """Of the track whose number and time reference stay."""
    leaver: Look
    likeness: float
    lag: float
    """What to add to the leaver's positions."""


def seniority(track: Track) -> tuple[bool, bool, bool, int, int]:
    """Order tracks so that the one to keep comes first."""
    return not track.anchored, not track.number, not track.withheld, track.number, track.born


def union_of(own: Decomposition, one: Look, other: Look) -> Union:
    """Return the union of two looks' tracks."""
    keeper, leaver = sorted((one, other), key=lambda look: seniority(look.track))
    return Union(keeper, leaver, *likeness(own.templates, own.overlaps, leaver.slot, keeper.slot))


def size_ratio(own: Decomposition, one: Look, other: Look) -> float:
    """Return the logarithm of the ratio of two looks' sizes."""
    energies = own.templates.looks["energy"]
    return math.log(energies[one.slot] / energies[other.slot]) / 2


def has_twin(own: Decomposition, look: Look, seen: int = 0) -> bool:
    """Tell whether a new look, `seen` so many times, is only how another's discharges vary."""
    energies = own.templates.looks["energy"].tolist()
    for slot, other in own.looks.items():
        if (
            other is not look
            and 1 / TWIN_ENERGIES < energies[slot] / energies[look.slot] < TWIN_ENERGIES
        ):
            distance = 1 - likeness(own.templates, own.overlaps, look.slot, slot)[0] ** 2
            if distance < max(
                VARYING * other.shape.variability, TWIN_DISTANCE * (seen < FEWEST_TWINS)
            ):
                return True
    return False


def propose_unions(own: Decomposition) -> list[Union]:
    """Return the pairs of tracks that look alike and seldom fire together, the most alike first."""
    slots = np.array(list(own.looks), np.int64)
    pairs = np.empty(4 * len(slots), _PAIR)
    pairs = pairs[: _find_pairs(own.model, slots, float(own.start), pairs)]
    unions: dict[frozenset[Track], Union] = {}
    for slot, other_slot, alike, lag in sorted(pairs.tolist(), key=lambda pair: -pair[2]):
        one, other = own.looks[slot], own.looks[other_slot]
        kept = seniority(one.track) <= seniority(other.track)
        union = Union(one, other, alike, -lag) if kept else Union(other, one, alike, lag)
        unions.setdefault(frozenset((one.track, other.track)), union)
    return list(unions.values())


@long_kernel
def _find_pairs(model: Model, slots: np.ndarray, start: float, pairs: np.ndarray) -> int:
    templates, count = model.templates, 0
    for i in range(len(slots)):
        for j in range(i):
            a, b = templates.looks[slots[i]], templates.looks[slots[j]]
            at_home = False
            for w in range(b.width):
                at_home |= templates.channels[slots[j], w] == templates.channels[slots[i], 0]
            if at_home and a.track != b.track and count < len(pairs):
                pair = pairs[count]
                pair.one, pair.other = slots[i], slots[j]
                pair.likeness, pair.lag = likeness(templates, model.overlaps, slots[i], slots[j])
                count += pair.likeness > LEAST_LIKENESS and _interleave(
                    model, a.track, b.track, start
                )
    return count


@kernel
def _interleave(model: Model, one: int, other: int, start: float) -> bool:
    """Tell whether the sparser train's pulses keep clear of the other's."""
    scene = model.scene
    if scene.counts[one] - index_of(scene, one, start) > scene.counts[other] - index_of(
        scene, other, start
    ):
        one, other = other, one
    first, dense, crowded = (
        index_of(scene, one, start),
        scene.trains[other, : scene.counts[other]],
        0,
    )
    for pulse in scene.trains[one, first : scene.counts[one]]:
        at = index_of(scene, other, pulse.position)
        if 2 <= at < len(dense) - 1:
            before, after = dense[at - 1].position, dense[at].position
            usual = min(
                before - dense[at - 2].position, dense[at + 1].position - after, after - before
            )
            crowded += min(pulse.position - before, after - pulse.position) < CROWDED * usual
    return crowded <= MOST_CROWDED * (scene.counts[one] - first) + 1
