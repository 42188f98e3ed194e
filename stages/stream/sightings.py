"""Clear potentials that the first pass could not call, cut out for `stages.stream.scout`."""

from typing import NamedTuple

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import kernel
from stages.model.scene import MASKED, ORIGIN, Model, peak_power
from stages.model.templates import LENGTH, subtract
from stages.signal.sampling import MS, TOLERANCE

CLEAR_PEAK = 12.0  # SDs of what is expected
AGE = 7 * MS  # at which a potential is looked at: the first pass has then called it, or never will
PIECE = 12 * MS  # samples up to the present that are cut out
NEAR = 4 * MS  # within which a pulse may be covering the potential, and no other is sighted
MOST_SIGHTINGS = 24  # in a step
COUNTED, LAST = range(2)


class Sighting(NamedTuple):
    piece: np.ndarray
    end: int


class Sightings(Bundle):
    pieces: np.ndarray
    """(MOST_SIGHTINGS, channels, PIECE), in noise levels, with only claimed pulses taken out."""
    ends: np.ndarray
    """(MOST_SIGHTINGS, 2): the sample after each, and how many calls came before it."""
    state: np.ndarray
    """How many have been `COUNTED`, and the end of the `LAST` one."""
    planes: np.ndarray


def new_sightings(channels: int) -> Sightings:
    """Return room for one step."""
    return Sightings(
        np.zeros((MOST_SIGHTINGS, channels, PIECE), np.float32),
        np.zeros((MOST_SIGHTINGS, 2), np.int64),
        np.zeros(2, np.int64),
        np.zeros((2, channels, 3 * LENGTH), np.float32),
    )


@kernel
def sight(
    sightings: Sightings,
    model: Model,
    claims: tuple[np.ndarray, np.ndarray],
    clock: tuple[int, int, int],
) -> None:
    """Cut out a piece if the tick that ended `AGE` ago has a clear potential.

    `clock` is the length of a tick, the present, and the count of calls.
    `claims` has each track's last call, and marks the looks whose pulses count without a call.
    """
    scene, templates, state, (tick, now, calls) = (
        model.scene,
        model.templates,
        sightings.state,
        clock,
    )
    first, origin = now - AGE - tick, now - 2 * LENGTH
    if state[COUNTED] == MOST_SIGHTINGS or now - state[LAST] < NEAR:
        return
    column, seen, signal = origin - scene.edges[ORIGIN], False, sightings.planes[0]
    start = first - scene.edges[ORIGIN]
    for c in range(len(signal)):
        seen |= peak_power(scene, c, start, start + tick) > CLEAR_PEAK**2
    for restoring in (False, True):
        for track in range(len(scene.counts)):
            if not scene.counts[track]:
                continue
            for pulse in scene.trains[track, max(scene.counts[track] - 2, 0) : scene.counts[track]]:
                if claims[1][pulse.look] or abs(pulse.position - claims[0][track]) < TOLERANCE:
                    continue
                if restoring and abs(pulse.position - first) < NEAR:
                    subtract((signal, sightings.planes[1]), origin, templates, pulse, -1.0)
                large = pulse.gain * templates.looks[pulse.look].peak > CLEAR_PEAK
                seen |= large and first <= pulse.position < first + tick
        if not seen:
            return
        for c in range(len(signal)):
            for j in range(2 * LENGTH - PIECE, 2 * LENGTH):
                if restoring:
                    usable = scene.variance[c, column + j] < MASKED / 2
                    sightings.pieces[state[COUNTED], c, j + PIECE - 2 * LENGTH] = (
                        signal[c, j] * usable
                    )
                signal[c, j] = scene.residual[c, column + j]
    sightings.ends[state[COUNTED], 0], sightings.ends[state[COUNTED], 1], state[LAST] = (
        now,
        calls,
        now,
    )
    state[COUNTED] += 1
