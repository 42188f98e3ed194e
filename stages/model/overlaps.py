"""How each two looks overlap at every lag. A pair's table is filled when it is first needed."""

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import kernel
from stages.compiled.vectors import LANES, larger, largest, load, spread, store
from stages.model.rhythm import REFRACTORY
from stages.model.templates import (
    LEAD,
    LENGTH,
    MOST_RIVALS,
    RUN,
    Templates,
    correlate,
    correlation_scratch,
)
from stages.signal.sampling import PHASES

REACH = LENGTH * PHASES  # steps beyond which two templates do not overlap
NEGLIGIBLE = 0.02  # of the smaller one's energy, the overlap of two looks that searches ignore
EXCLUSION = 4.0  # times their energy, the overlap that keeps one unit's discharges apart
_ROW_MARGIN = 2 * LANES
CENTRE = REACH + _ROW_MARGIN  # the column of lag 0 in a row of overlaps
UNKNOWN = -1


class Overlaps(Bundle):
    """The products of pairs of looks at every lag. Row 0 is all zeros."""

    places: np.ndarray
    """(looks, looks): the pair's row; `UNKNOWN`, or below it if the row has to be filled again."""
    rows: np.ndarray
    """[row, CENTRE + d] is <the first look at step 0, the second at step d>."""
    reaches: np.ndarray
    """For each row, the steps to either side beyond which it is negligible."""
    used: np.ndarray
    padded: np.ndarray
    whole: np.ndarray


def new_overlaps(looks: int, channels: int) -> Overlaps:
    """Return room for the pairs that some looks are likely to need."""
    rows = min(looks, MOST_RIVALS) * (looks + min(looks, MOST_RIVALS)) + 1
    table = np.empty((rows, 2 * CENTRE), np.float32)  # most are never used, and so never touched
    table[0] = 0
    return Overlaps(
        np.full((looks, looks), UNKNOWN, np.int32),
        table,
        np.zeros(rows, np.int32),
        np.ones(1, np.int64),
        np.zeros((channels, 3 * LENGTH + 4 * RUN), np.float32),
        correlation_scratch(2 * LENGTH),
    )


@kernel
def invalidate(overlaps: Overlaps, look: int) -> None:
    """Forget the overlaps of a look that has changed, and keep their rows for it."""
    places = overlaps.places
    for other in range(len(places)):
        for pair in ((look, other), (other, look)):
            places[pair] = UNKNOWN - places[pair] if places[pair] >= 0 else places[pair]


@kernel
def reserve(overlaps: Overlaps, looks: int) -> None:
    """Make sure that there are rows for all pairs of some looks, if need be by forgetting all."""
    if overlaps.used[0] + looks * looks > len(overlaps.rows):
        overlaps.places.fill(UNKNOWN)
        overlaps.used[0] = 1


@kernel
def overlap_row(templates: Templates, overlaps: Overlaps, one: int, other: int) -> int:
    """Return the row of a pair of looks, which is filled if need be; 0 if they share no channel."""
    places, rows, padded = overlaps.places, overlaps.rows, overlaps.padded
    if places[one, other] >= 0:
        return int(places[one, other])
    a, b = templates.looks[one], templates.looks[other]
    shared = a.track == b.track
    for w in range(a.width):
        for v in range(b.width):
            shared |= templates.channels[one, w] == templates.channels[other, v]
    if not shared:
        places[one, other] = places[other, one] = 0
        return 0
    for u, v in ((one, other), (other, one)):
        if places[u, v] == UNKNOWN:
            places[u, v] = overlaps.used[0]
            overlaps.used[0] += 1
        elif places[u, v] < 0:
            places[u, v] = UNKNOWN - places[u, v]
        for d in range(0, 2 * CENTRE, LANES):
            store(rows, (places[u, v], d), spread(0))
    row, mirror, column = places[one, other], places[other, one], LENGTH + RUN
    for w in range(a.width):
        for j in range(a.first, a.end, LANES):
            shape = load(templates.shapes, (one, w, 0, j))
            store(padded, (templates.channels[one, w], column + j), shape)
    low, high = a.first - b.end, a.end - b.first
    lags = rows[row, CENTRE + low * PHASES : CENTRE + high * PHASES]
    correlate(padded, column + LEAD + low, templates, other, overlaps.whole, lags)
    for w in range(a.width):
        for j in range(a.first, a.end, LANES):
            store(padded, (templates.channels[one, w], column + j), spread(0))
    close = int(REFRACTORY * PHASES) if a.track == b.track else 0
    for d in range(1 - close, close):
        rows[row, CENTRE + d] += EXCLUSION * max(a.energy, b.energy)
    least, reach = NEGLIGIBLE * min(a.energy, b.energy), close
    for d in range(low * PHASES, high * PHASES, LANES):
        if largest(load(rows, (row, CENTRE + d)) * load(rows, (row, CENTRE + d))) > least * least:
            reach = max(reach, -d, d + LANES)
    overlaps.reaches[row] = overlaps.reaches[mirror] = min(reach, REACH - LANES)
    first = CENTRE + min(low * PHASES, -close)
    for at in range(first, CENTRE if one == other else CENTRE + max(high * PHASES, close)):
        rows[np.uint64(mirror), np.uint64(2 * CENTRE - at)] = rows[np.uint64(row), np.uint64(at)]
    return int(row)


@kernel
def likeness(templates: Templates, overlaps: Overlaps, one: int, other: int) -> tuple[float, float]:
    """Return the best correlation of two units' looks, and the lag of the other that gives it."""
    reserve(overlaps, 2)
    row = overlap_row(templates, overlaps, one, other)
    if not row:
        return 0.0, 0.0
    highest = spread(0)
    for d in range(0, 2 * CENTRE, LANES):
        highest = larger(highest, load(overlaps.rows, (row, d)))
    top, at = largest(highest), 0
    while at < 2 * CENTRE - 1 and overlaps.rows[row, at] < top:
        at += 1
    energies = templates.looks[one].energy * templates.looks[other].energy
    return top / np.sqrt(energies), (at - CENTRE) / PHASES
