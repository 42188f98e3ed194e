"""Estimating templates from their discharges (Ge et al. 2010, eq. 13).

The paper solves for all templates at once. Here each is moved in turn by the mean of the
residual under it (Gauss-Seidel), which converges on the same solution at a fraction of the cost.
The last estimate is the prior mean, older discharges weigh less, and so does any stretch that
fits badly.
"""

import numpy as np

from stages.decode.model import place
from stages.grid import INTERPOLATOR, LENGTH, PHASES, STEP_HZ, TAPS, TAPS_BEFORE
from stages.kernel import hot_kernel, kernel
from stages.learn.snippets import cut_all
from stages.window import Window

BLOCK = 8  # samples that share one robust weight
EDGE = TAPS // 2  # samples at each end of a template that stay zero, so that it can be shifted
SKEW = 1.4  # the mean of the misfit over its median

MEMORY_S = 3.0  # a discharge's weight in its template fades over this time
MOST_AVERAGED = 40
CROWDING = 15 * PHASES
CROWDED_WEIGHT = 0.15  # else two wrong templates can adapt to each other until they fit
PRIOR_WEIGHT = 4.0  # discharges that a published unit's last template counts for
VARIABILITY = (0.004, 0.12)
FOREIGN = 0.3  # discharges that differ from a published template by more do not move it


def crowded(window: Window) -> np.ndarray:
    """Return a mask of the discharges that lie on top of another of some size."""
    units, positions = window.found
    close, energy = positions[1:] - positions[:-1] < CROWDING, window.model.energy[units]
    mask = np.zeros(len(units), bool)
    mask[1:] = close & (energy[:-1] > 0.1 * energy[1:])
    mask[:-1] |= close & (energy[1:] > 0.1 * energy[:-1])
    return mask


def update_templates(window: Window, memory_s: float = MEMORY_S) -> None:
    """Move each track's template and variability towards its discharges in the window."""
    fading = np.exp((window.found.positions - window.size * PHASES) / (memory_s * STEP_HZ))
    fading[crowded(window)] *= CROWDED_WEIGHT
    for unit, track in enumerate(window.tracks):
        own = np.flatnonzero(window.found.units == unit)[-MOST_AVERAGED:]
        train, weights = window.found.positions[own], fading[own]
        if weights.sum() < (2.5 if track.number else 1):
            continue
        template = window.templates[unit]
        measured = refine(
            window.residual, template, window.model.spread[unit] / np.float32(track.variability),
            track.variability, train, weights, PRIOR_WEIGHT if track.number else 0.3,
            FOREIGN if track.number else np.inf,
        )  # fmt: skip
        if template.any():
            alive = window.noise > 0
            track.template[alive] = template[alive] * window.noise[alive, None]
        trust = len(train) / (len(train) + 15)
        blended = trust * measured + (1 - trust) * track.variability
        track.least_variability *= 0.95
        least = max(track.least_variability, VARIABILITY[0])
        track.variability = min(max(blended, least), VARIABILITY[1])
    window.rebuild()


@kernel
def refine(
    residual: np.ndarray,
    template: np.ndarray,
    profile: np.ndarray,
    variability: float,
    positions: np.ndarray,
    weights: np.ndarray,
    prior_weight: float,
    limit: float,
) -> float:
    """Update a template, and the residual with it, in place. Return the variability measured.

    `profile` is the template's spread for a variability of 1. If the discharges differ from the
    template by more than `limit`, they are some other unit's, and nothing is changed.
    """
    pieces = cut_all(residual, positions)
    measured = _variability(pieces, profile)
    if measured > limit:
        return measured
    change = np.zeros_like(template)
    support = np.zeros((len(template), LENGTH // BLOCK), np.float32)
    for c in range(len(template)):
        for block in range(LENGTH // BLOCK):
            low = block * BLOCK
            expected, total = BLOCK, prior_weight
            for j in range(low, low + BLOCK):
                expected += max(variability, measured) * profile[c, j]
            for k in range(len(positions)):
                power = 0.0
                for j in range(low, low + BLOCK):
                    power += pieces[k, c, j] ** 2
                weight = weights[k] / max(1.0, power / (2 * expected))
                total += weight
                for j in range(low, low + BLOCK):
                    change[c, j] += weight * pieces[k, c, j]
            for j in range(low, low + BLOCK):
                change[c, j] /= total
            support[c, block] = total
    _keep_reference(template, change)
    updated = template + change
    denoise(updated, support.mean())
    shifted = np.zeros((1, PHASES, len(template), LENGTH), np.float32)
    for c in range(len(template)):
        for j in range(EDGE, LENGTH - EDGE):
            delta = updated[c, j] - template[c, j]
            template[c, j] = updated[c, j]
            for phase in range(PHASES):
                for m in range(TAPS):
                    shifted[0, phase, c, j + m - TAPS_BEFORE] += INTERPOLATOR[phase, m] * delta
    for position in positions:
        place(residual, shifted, 0, position, -1.0)
    return measured


@kernel
def _variability(pieces: np.ndarray, profile: np.ndarray) -> float:
    """Return the robust slope of the residual's excess power on the profile."""
    slopes = np.empty(len(pieces))
    for k in range(len(pieces)):
        excess = norm = 0.0
        for c in range(len(profile)):
            for j in range(LENGTH):
                weight = profile[c, j] / (profile[c, j] + 100)  # flat where the template is large
                excess += weight * (pieces[k, c, j] ** 2 - 1)
                norm += weight * profile[c, j]
        slope, rank = excess / max(norm, 1e-9), k
        while rank and slopes[rank - 1] > slope:
            slopes[rank] = slopes[rank - 1]
            rank -= 1
        slopes[rank] = slope
    return SKEW * slopes[(len(slopes) - 1) // 2]


@hot_kernel
def _keep_reference(template: np.ndarray, change: np.ndarray) -> None:
    """Take out of a change the part that only shifts the template in time."""
    along = norm = 0.0
    for c in range(len(template)):
        for j in range(1, LENGTH - 1):
            slope = template[c, j + 1] - template[c, j - 1]
            along, norm = along + slope * change[c, j], norm + slope * slope
    for c in range(len(template)):
        for j in range(1, LENGTH - 1):
            change[c, j] -= along / max(norm, 1e-9) * (template[c, j + 1] - template[c, j - 1])


@kernel
def denoise(template: np.ndarray, count: float) -> None:
    """Fade a mean of `count` discharges to zero at its ends, and where it is only noise."""
    for c in range(len(template)):
        row = template[c].copy()
        for j in range(LENGTH):
            power = 0.0
            for i in range(max(j - 5, 0), min(j + 6, LENGTH)):
                power += row[i] ** 2 / 11
            edge = min(max((min(j, LENGTH - 1 - j) - EDGE + 1) / 2, 0.0), 1.0)
            noise = 1.5 / (count * max(power, 1e-9))
            template[c, j] *= edge * max(1 - noise**2, 0.0)
