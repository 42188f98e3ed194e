"""Active segments: the stretches of samples in which a zone's discharges are looked for."""

import numpy as np

from stages.compiled.kernel import kernel
from stages.compiled.vectors import LANES, largest, load, total
from stages.model.scene import ORIGIN, Scene, index_of
from stages.model.templates import Templates
from stages.model.zones import Zone
from stages.signal.noise import SPAN
from stages.signal.recent import Signal
from stages.signal.sampling import MS

BLOCK = LANES  # samples; segments begin and end on whole blocks
BROAD = 1.7  # a block with this many times the threshold's square is active without a high peak
QUIET = 3  # blocks without activity that close a segment
LONGEST = 13  # blocks; a busy signal is never quiet, so a segment is cut at its quietest
CLOSE = 10 * MS  # segments nearer than Ge's refractory period are searched in pairs
WIDEST = 2 * (LONGEST + QUIET + 2) * BLOCK + CLOSE + BLOCK  # the samples that one search covers


def find_segments(
    signal: Signal,
    floors: np.ndarray,
    model: tuple[Scene, Templates, Zone],
    span: tuple[int, int],
    threshold: float,
) -> np.ndarray:
    """Return the (first, end) samples of a zone's segments within a span of whole blocks.

    Activity counts on the strongest channel of each of its looks, and wherever it has a pulse.
    A segment that its guests explain is left to their own zones.
    """
    levels = np.zeros((2, max(span[1] - span[0], 0) // BLOCK), np.float32)
    segments = np.empty((levels.shape[1] // 3 + 2, 2), np.int64)
    planes = signal.filtered, signal.usable, signal.noise, floors
    return segments[: _find(planes, *model, span[0], threshold, levels, segments)]


@kernel
def _find(
    planes: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    scene: Scene,
    templates: Templates,
    zone: Zone,
    start: int,
    threshold: float,
    levels: np.ndarray,
    segments: np.ndarray,
) -> int:
    """Measure how active each block is, in the signal and in the residual, and cut where not."""
    (filtered, usable, noise, floors), column = planes, start - scene.edges[ORIGIN]
    blocks, hosting, count = levels.shape[1], zone.own < len(zone.looks), 0
    for k in range(zone.own):
        c, track = templates.channels[zone.looks[k], 0], templates.looks[zone.looks[k]].track
        measured = noise[c] == 0
        for j in range(k):
            measured |= templates.channels[zone.looks[j], 0] == c
        for block in range(0 if measured else blocks):
            at = column + block * BLOCK
            limit = floors[c, at // SPAN] * threshold**2
            if usable[c, at] or usable[c, at + BLOCK - 1]:
                level = _level(filtered, c, at) / (limit * noise[c] ** 2)
                levels[0, block] = max(levels[0, block], level)
                if hosting and level >= 1:
                    levels[1, block] = max(levels[1, block], _level(scene.residual, c, at) / limit)
        for j in range(
            index_of(scene, track, start), index_of(scene, track, start + blocks * BLOCK)
        ):
            block = int(scene.trains[track, j].position - start) // BLOCK
            levels[0, block], levels[1, block] = max(levels[0, block], 1), 1
    for row in range(_cut(levels[0], segments)):
        first, end, wanted = segments[row, 0], segments[row, 1], not hosting
        for block in range(first, end):
            wanted |= levels[1, block] >= 1
        segments[count, 0], segments[count, 1] = start + first * BLOCK, start + end * BLOCK
        count += wanted
    return count


@kernel
def _level(plane: np.ndarray, channel: int, column: int) -> float:
    squares = load(plane, (channel, column)) * load(plane, (channel, column))
    return max(largest(squares), total(squares) / np.float32(BROAD))


@kernel
def _cut(levels: np.ndarray, segments: np.ndarray) -> int:
    """Write segments in blocks, with one to spare at each end for peaks that cancel each other."""
    count, first, last = 0, -1, -1
    for block in range(len(levels)):
        if levels[block] >= 1:
            first, last = first if first >= 0 else max(block - 1, 0), block
        if first < 0:
            continue
        if last - first >= LONGEST:
            cut = first + LONGEST // 3
            for at in range(cut, last):
                if levels[at - 1] + levels[at] < levels[cut - 1] + levels[cut]:
                    cut = at
            segments[count, 0], segments[count, 1] = first, cut
            count, first = count + 1, cut
        if block - last >= QUIET or block == len(levels) - 1:
            segments[count, 0], segments[count, 1] = first, min(last + 2, len(levels))
            count, first = count + 1, -1
    return count


@kernel
def pair_up(segments: np.ndarray, parity: int) -> int:
    """Join in place every other two neighbours that are close (Ge et al. 2010, section III-D).

    Return how many segments are left.
    """
    count = 0
    for row in range(len(segments)):
        first, end = segments[row, 0], segments[row, 1]
        if not (row and row % 2 != parity and first - segments[count - 1, 1] < CLOSE):
            segments[count, 0], count = first, count + 1
        segments[count - 1, 1] = end
    return count
