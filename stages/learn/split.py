"""Proposing that one look is two units: its train is crowded, and two shapes account for that.

A sparse train has no rhythm to go by, so there it takes two sizes that are far apart.
"""

from typing import NamedTuple

import numpy as np

from stages.compiled.kernel import kernel
from stages.learn.averaging import middle, shape_of
from stages.learn.judge import rhythm_odds
from stages.learn.readings import Reader, pieces_of, readings_of
from stages.learn.sorting import sort_in_two
from stages.model.decomposition import Decomposition
from stages.model.rhythm import FAR_AHEAD, crowding
from stages.model.scene import Model, train_between
from stages.model.tracks import USUAL_VARIABILITY, Look, Shape

FEWEST, MOST = 14, 96  # discharges that are sorted
FEWEST_APART = 5  # in the smaller group
MOST_EARLY = 0.06  # the share of short intervals that doublets and errors explain
DIRECTIONS = 3  # of the shape's variation that are tried, beside its size
OUTLYING = 2.0  # times the median deviation, beyond which a discharge is overlapped
DISTINCT = 4.5  # SDs between the groups, at which shape alone is reason to try
FEWEST_SIZED, SIZE_GAP = 2, 1.6  # discharges of each size, and the least ratio between the two


class Split(NamedTuple):
    shapes: tuple[Shape, Shape]
    """Of the pulses that stay, and of those that leave."""
    leaving: np.ndarray


@kernel
def is_crowded(model: Model, slot: int, start: float) -> bool:
    """Tell whether a look's track fires, from a position on, as if it held more than one unit."""
    train, count = (
        train_between(model.scene, model.templates.looks[slot].track, start, FAR_AHEAD),
        0,
    )
    for pulse in train:
        count += pulse.look == slot
    return count >= FEWEST and crowding(train) > MOST_EARLY


def larger_of_two_sizes(pulses: np.ndarray) -> np.ndarray | None:
    """Mark the larger of a few pulses, if they take turns with others that are far smaller."""
    if not 2 * FEWEST_SIZED <= len(pulses) < FEWEST:
        return None
    gains = np.sort(pulses["gain"])[FEWEST_SIZED - 1 : len(pulses) - FEWEST_SIZED + 1]
    if gains[-1] <= SIZE_GAP * gains[0]:
        return None
    ratios = gains[1:] / gains[:-1]
    larger = pulses["gain"] > gains[ratios.argmax()]
    return larger if ratios.max() > SIZE_GAP and np.count_nonzero(np.diff(larger)) > 1 else None


def _divide(look: Look, pulses: np.ndarray, pieces: np.ndarray, group: np.ndarray) -> Split | None:
    """Return the division of some pulses into a group and the rest, of which the fewer leave."""
    leaving = ~group if group.mean() > 0.5 else group
    variability = min(look.shape.variability, USUAL_VARIABILITY)
    shapes = shape_of(pieces[~leaving], variability), shape_of(pieces[leaving], variability)
    return Split(shapes, pulses[leaving]) if all(one.template.any() for one in shapes) else None


def split_off(reader: Reader, look: Look, pulses: np.ndarray, group: np.ndarray) -> Split | None:
    """Return the same for pulses whose potentials have yet to be read."""
    return _divide(look, pulses, pieces_of(reader, readings_of(reader, pulses)), group)


def propose_split(own: Decomposition, reader: Reader, look: Look) -> Split | None:
    """Return the division of a look's latest pulses into the best two trains, if any is good."""
    pulses = own.pulses_of(look, own.start)[-MOST:].copy()
    pieces = pieces_of(reader, readings_of(reader, pulses))
    template = look.shape.template
    support = np.abs(template) > 0
    deviations = pieces[:, support] / pulses["gain"][:, None] - template[support]
    deviations -= middle(deviations)
    sizes = np.linalg.norm(deviations, axis=1)
    deviations *= np.minimum(1, OUTLYING * middle(sizes) / (sizes + 1e-9))[:, None]
    features = np.empty((1 + DIRECTIONS, len(pulses)))
    features[0] = np.log(pulses["gain"]) * np.linalg.norm(template)
    groups, distances = sort_in_two(np.ascontiguousarray(deviations, np.float32), features)
    best, highest = None, 0.0
    for leaving, distance in zip(groups, distances.tolist(), strict=True):
        if FEWEST_APART <= np.count_nonzero(leaving) <= len(pulses) - FEWEST_APART:
            merit = max(-rhythm_odds(own, pulses[leaving], pulses[~leaving]), distance - DISTINCT)
            best, highest = (leaving, merit) if merit > highest else (best, highest)
    return None if best is None else _divide(look, pulses, pieces, best)
