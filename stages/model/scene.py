"""The trains and what they leave of the signal, as kernels see them."""

import numpy as np

from stages.compiled.bundles import Bundle
from stages.compiled.kernel import kernel, view
from stages.compiled.vectors import LANES, larger, largest, load, spread
from stages.model.overlaps import Overlaps
from stages.model.rhythm import REFRACTORY
from stages.model.templates import LENGTH, PULSE, Templates, subtract
from stages.signal.noise import SPAN
from stages.signal.recent import Signal

MASKED = 1e12  # the variance of a sample that says nothing
REMEMBERED = 15  # pulses that a train keeps from before the signal in hand, for its rhythm
ORIGIN, END = range(2)


class Scene(Bundle):
    residual: np.ndarray
    """(channels, samples): the signal, in noise levels, less all pulses."""
    variance: np.ndarray
    """What the residual is expected to be: the background, and the variation of the pulses."""
    edges: np.ndarray
    """The sample of the first column, and the first sample that has not yet come."""
    trains: np.ndarray
    """(tracks, room) of `PULSE`, each in order."""
    counts: np.ndarray
    """(tracks,)"""
    settled: np.ndarray
    """(looks, vectors of samples): the last search for that look there left no doubt."""


class Model(Bundle):
    """All that a search reads."""

    scene: Scene
    templates: Templates
    overlaps: Overlaps


def new_scene(signal: Signal, tracks: int) -> Scene:
    """Return an empty scene the size of a signal."""
    shape = signal.filtered.shape
    return Scene(
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
        np.array([signal.origin, signal.origin]),
        np.zeros((tracks, int(shape[1] / REFRACTORY) + 2 * REMEMBERED), PULSE),
        np.zeros(tracks, np.int64),
        np.zeros((tracks, shape[1] // LANES), np.bool_),
    )


@kernel
def admit(
    scene: Scene,
    signal: tuple[np.ndarray, np.ndarray],
    scale: np.ndarray,
    floors: np.ndarray,
    stop: int,
) -> None:
    """Add a signal's samples up to `stop`, where the background has `floors` (channels, spans)."""
    (filtered, usable), origin = signal, scene.edges[ORIGIN]
    first, end = scene.edges[END] - origin, stop - origin
    for c in range(len(filtered)):
        for span in range(first // SPAN, (end + SPAN - 1) // SPAN):
            floor, low, high = (
                floors[c, span],
                max(first, span * SPAN),
                min(end, span * SPAN + SPAN),
            )
            for i in range(np.uint64(low), np.uint64(high)):
                sound = usable[c, i] & (scale[c] > 0)
                scene.residual[c, i] += filtered[c, i] * scale[c] if sound else np.float32(0)
                scene.variance[c, i] += floor if sound else np.float32(MASKED)
    scene.edges[END] = stop


@kernel
def index_of(scene: Scene, track: int, position: float) -> int:
    """Return how many of a track's pulses come before a position."""
    low, high = 0, scene.counts[track]
    while low < high:
        middle = (low + high) >> 1
        if scene.trains[track, middle].position < position:
            low = middle + 1
        else:
            high = middle
    return low


@view
def train_between(scene: Scene, track: int, start: float, stop: float) -> np.ndarray:
    """Return a track's pulses at the positions [start, stop)."""
    return scene.trains[track, index_of(scene, track, start) : index_of(scene, track, stop)]


@kernel
def peak_power(scene: Scene, channel: int, first: int, end: int) -> float:
    """Return the residual's highest power over its variance in eight or more columns."""
    peaks = spread(0)
    for i in range(first, end, LANES):
        at = (channel, min(i, end - LANES))
        residual = load(scene.residual, at)
        peaks = larger(peaks, residual * residual / larger(load(scene.variance, at), 1))
    return largest(peaks)


@kernel
def render(scene: Scene, templates: Templates, pulse: np.record, sign: float) -> None:
    """`subtract` a pulse from the scene, unless it lies before the signal in hand."""
    if pulse.position >= scene.edges[ORIGIN] + LENGTH:
        subtract((scene.residual, scene.variance), scene.edges[ORIGIN], templates, pulse, sign)


@kernel
def put(scene: Scene, templates: Templates, pulses: np.ndarray) -> None:
    """Add pulses to their trains, and take them out of the residual."""
    for pulse in pulses:
        track = templates.looks[pulse.look].track
        train, at = scene.trains[track], scene.counts[track]
        if at == len(train):
            continue
        while at and train[at - 1].position > pulse.position:
            train[at] = train[at - 1]
            at -= 1
        train[at] = pulse
        scene.counts[track] += 1
        render(scene, templates, pulse, 1.0)


@kernel
def lift(scene: Scene, templates: Templates, pulses: np.ndarray) -> None:
    """Undo `put`. The pulses must be a copy, not a part of the trains."""
    for pulse in pulses:
        track = templates.looks[pulse.look].track
        train, count = scene.trains[track], scene.counts[track]
        at = index_of(scene, track, pulse.position)
        while at < count and train[at].look != pulse.look:
            at += 1
        if at < count and train[at].position == pulse.position:
            render(scene, templates, train[at], -1.0)
            for k in range(at, count - 1):
                train[k] = train[k + 1]
            scene.counts[track] -= 1


@kernel
def _gather(scene: Scene, start: float, stop: float, out: np.ndarray) -> int:
    count = 0
    for track in range(len(scene.counts)):
        for pulse in train_between(scene, track, start, stop):
            out[count] = pulse
            count += 1
    return count


def pulses_between(scene: Scene, start: float, stop: float) -> np.ndarray:
    """Return a copy of all pulses at the positions [start, stop), track by track."""
    out = np.empty(sum(scene.counts.tolist()), PULSE)
    return out[: _gather(scene, float(start), float(stop), out)]


@kernel
def forget_pulses(scene: Scene) -> None:
    """Drop the pulses before the signal in hand, but for the last few of each train."""
    for track in range(len(scene.counts)):
        surplus = index_of(scene, track, scene.edges[ORIGIN] + LENGTH) - REMEMBERED
        if surplus > 0:
            scene.counts[track] -= surplus
            for k in range(scene.counts[track]):
                scene.trains[track, k] = scene.trains[track, k + surplus]


def subtracted(
    signal: Signal, templates: Templates, pulses: np.ndarray, span: tuple[int, int]
) -> np.ndarray:
    """Return some samples, in noise levels, less pulses near them at their templates' own sizes."""
    origin = span[0] - 2 * LENGTH
    columns = slice(origin - signal.origin, span[1] + 2 * LENGTH - signal.origin)
    left = signal.filtered[:, columns] * signal.scale[:, None]
    near = (pulses["position"] >= span[0] - LENGTH) & (pulses["position"] < span[1] + LENGTH)
    subtract_all(
        (left, np.zeros_like(left)),
        origin,
        templates,
        new_pulses(pulses["look"][near], pulses["position"][near]),
        1.0,
    )
    inner = slice(2 * LENGTH, -2 * LENGTH)
    return left[:, inner] * signal.usable[:, columns][:, inner]


@kernel
def subtract_all(
    planes: tuple[np.ndarray, np.ndarray],
    origin: int,
    templates: Templates,
    pulses: np.ndarray,
    sign: float,
) -> None:
    """`subtract` many pulses."""
    for pulse in pulses:
        subtract(planes, origin, templates, pulse, sign)


def new_pulses(look: int | np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return pulses of the usual size."""
    pulses = np.empty(len(positions), PULSE)
    pulses["position"], pulses["gain"], pulses["look"] = positions, 1, look
    return pulses
