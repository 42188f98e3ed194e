"""What is no motor unit's potential: stimuli, what all channels share, and what is too large."""

import numpy as np

from stages.learn.averaging import middle
from stages.learn.locks import find_lock
from stages.model.decomposition import Decomposition
from stages.model.templates import LENGTH
from stages.model.tracks import STIMULUS, Look, Track
from stages.signal.noise import SPAN, loudness
from stages.signal.sampling import MS, RATE_HZ

PERIODIC, FEWEST_PERIODIC = 0.005, 6  # intervals that repeat to this share are a machine's
EDGE_HZ, SHARP = 3_000.0, 0.035  # a stimulus has steps, and so this share of its energy above that
SPARSE = 250.0 * MS  # the usual interval of stimuli that keep no period; no unit's pace is so slow
PACED, FEWEST_PACED = 350.0 * MS, 7  # slower units fire at random, unlike a heart or a protocol
MOSTLY = 0.7  # of the intervals; the rest may have a pulse missed
MAINS_HZ, IN_PHASE = (50.0, 60.0, 100.0, 120.0), 0.85  # and the length of the mean phase vector
FEWEST_IN_PHASE = 12  # discharges; fewer are so by chance
FEWEST_SHARP = 3  # discharges that tell whether a sharp and sparse potential is one
MACHINE_MADE = 0.006  # the SD of the sizes of such pulses
LEAST_STIMULUS = 10.0  # noise levels; smaller pulses, as from the mains, are just subtracted
PULSE = (-15, 25)  # the samples around a stimulus that are reported
FEWEST_COMMON = 6  # channels on which a shape must be alike to come from their reference
MOST_OF_THEM = 0.8  # of the channels that a look has room for; a unit's potential fades sooner
COMMON = 0.85  # the share of its energy that is then in their mean
GIANT, LEAST_GIANT = 1.5, 50.0  # a residual of so many times the largest peak, and noise levels
GIANT_REACH = 3 * MS  # samples around it that are masked

Giant = tuple[int, int, int]
"""A channel, and the first and the end sample."""


def is_sharp(look: Look) -> bool:
    """Tell whether a look has edges as steep as a stimulator's."""
    powers = np.square(np.abs(np.fft.rfft(look.shape.template))).sum(axis=0)
    return bool(powers[int(EDGE_HZ / RATE_HZ * LENGTH) :].sum() > SHARP * powers.sum())


def is_periodic(train: np.ndarray) -> bool:
    """Tell whether a train, however short, keeps a machine's time."""
    intervals = np.diff(train["position"])
    return len(intervals) > 1 and _repeat(intervals, middle(intervals))


def _repeat(intervals: np.ndarray, usual: np.ndarray) -> bool:
    repeats = int(np.count_nonzero(np.abs(intervals - usual) < PERIODIC * usual))
    return repeats > MOSTLY * len(intervals)


def follows_mains(train: np.ndarray) -> bool:
    """Tell whether a train keeps in phase with the mains, however its faint pulses jitter."""
    cycles = np.multiply.outer(MAINS_HZ, train["position"] / RATE_HZ)
    return (
        len(train) >= FEWEST_IN_PHASE
        and np.abs(np.exp(2j * np.pi * cycles).mean(axis=1)).max() > IN_PHASE
    )


def _near_usual(intervals: np.ndarray) -> np.ndarray:
    return np.abs(np.log2(intervals / middle(intervals))) < 1


def may_be_stimulus(look: Look, train: np.ndarray, count: int) -> bool:
    """Tell whether a sharp look, seen so many times, has yet to show that it fires like a unit."""
    if not is_sharp(look):
        return False
    if count < FEWEST_SHARP:
        return True
    intervals = np.diff(train["position"])
    return bool(len(intervals) and middle(intervals) > PACED and _near_usual(intervals).all())


def is_stimulus(own: Decomposition, track: Track) -> bool:
    """Tell whether a track keeps a machine's time or a pace that no unit can, or is like a shock.

    A shock is sharp, sparse, and either always of one size or answered by another potential.
    """
    train, held = own.train(track), track.withheld == STIMULUS
    intervals = np.diff(train["position"])
    if len(intervals) < (FEWEST_PERIODIC if held else 1):
        return held
    usual, look = middle(intervals), own.main_look(track)
    if len(intervals) >= FEWEST_PERIODIC and _repeat(intervals, usual):
        return True
    if usual > PACED and len(intervals) >= FEWEST_PACED:
        steady = _near_usual(intervals)
        if steady.all() or (held and steady.mean() > MOSTLY):
            return True
    if usual < SPARSE or not is_sharp(look):
        return False
    if held:
        return True
    if len(train) >= FEWEST_SHARP and train["gain"].std() < MACHINE_MADE:
        return True
    locks = (find_lock(own, other) for other in own.looks.values() if not other.track.anchored)
    return any(lock and lock.host is look and lock.lag > 0 and not lock.fusible for lock in locks)


def is_common(own: Decomposition, look: Look) -> bool:
    """Tell whether a look is the same on all the channels that it has room for."""
    width = int(own.templates.looks["width"][look.slot])
    if width < max(FEWEST_COMMON, MOST_OF_THEM * own.templates.channels.shape[1]):
        return False
    channels = own.templates.channels[look.slot, :width]
    template = look.shape.template[channels] * own.signal.noise[channels, None]
    return bool(width * np.square(template.mean(axis=0)).sum() > COMMON * np.square(template).sum())


def _giant_limit(own: Decomposition) -> float:
    peaks = own.templates.looks["peak"].tolist()
    published = (peaks[slot] for slot, look in own.looks.items() if look.track.number)
    return float(max(GIANT * max(published, default=0), LEAST_GIANT))


def find_giants(own: Decomposition, start: int, stop: int) -> list[Giant]:
    """Return where a stretch of the residual is far above any unit."""
    limit, planes = _giant_limit(own), (own.scene.residual, own.signal.usable)
    first, end = start - own.signal.origin, stop - own.signal.origin
    if not loudness(*planes, np.ones(own.channels, np.float32), (first, end), limit)[0]:
        return []
    over = (np.abs(planes[0][:, first:end]) > limit) & planes[1][:, first:end]
    giants = []
    for channel in np.flatnonzero(over.any(axis=1)).tolist():
        samples = np.flatnonzero(over[channel]) + start
        for run in np.split(samples, np.flatnonzero(np.diff(samples) > 2 * GIANT_REACH) + 1):
            first, end = int(run[0]) - GIANT_REACH // 2, int(run[-1]) + GIANT_REACH
            giants.append((channel, max(first, 0), min(end, own.signal.end)))
    return giants


def find_bursts(own: Decomposition, start: int) -> list[Giant]:
    """Return the giants from a sample on of those few channels whose very background is gigantic.

    Any other giant may yet be learned as a unit's potential, so it must wait until it is final.
    """
    spans = slice((start - own.signal.origin) // SPAN, own.signal.size // SPAN)
    faulty = own.floors[:, spans].max(axis=1, initial=1) > LEAST_GIANT**2
    if not 0 < 2 * faulty.sum() <= own.channels:
        return []
    return [giant for giant in find_giants(own, start, own.decoded) if faulty[giant[0]]]


def stimuli_between(own: Decomposition, start: int, stop: int) -> list[tuple[int, int]]:
    """Return the (first, end) samples of the large stimuli between two samples."""
    spans, limit, peaks = [], _giant_limit(own), own.templates.looks["peak"].tolist()
    for look in own.looks.values():
        peak = peaks[look.slot]
        if (look.track.withheld == STIMULUS and peak > LEAST_STIMULUS) or (
            peak > limit and is_sharp(look)  # too seldom seen to tell
        ):
            positions = own.pulses_of(look, start)["position"].astype(int)
            spans += [
                (max(at + PULSE[0], 0), at + PULSE[1])
                for at in positions[positions < stop].tolist()
            ]
    return spans
