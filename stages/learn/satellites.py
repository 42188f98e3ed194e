"""Telling a unit's main potential from its satellites, which go with it at a fixed lag.

The main one is the bulkier with its slow waves put back. Above the corner a satellite can be just
as large, but it comes from a few fibres and so is all spike.
"""

import numpy as np

from stages.learn.artefacts import is_sharp
from stages.learn.locks import LEAST_SHARE, Lock, find_lock
from stages.model.decomposition import Decomposition
from stages.model.templates import LENGTH
from stages.model.tracks import Look, Track
from stages.signal.sampling import RATE_HZ

SLOW_HZ = 250.0  # down to which the high-pass is undone
FEWEST_LOCKED = 7  # discharges that cost a unit its number

_HZ = np.fft.rfftfreq(LENGTH, 1 / RATE_HZ)


def is_satellite(own: Decomposition, track: Track) -> bool:
    """Tell whether a track only goes with a greater one or one with finals, or answers a shock."""
    look = own.main_look(track)
    if not (lock := find_lock(own, look)):
        return False
    if is_sharp(lock.host) and lock.lag > 0:
        return True
    bulks = _bulks(own)
    greater = {other.track for other, bulk in bulks.items() if bulk > bulks[look]}
    if find_lock(own, look, [t for t in own.tracks if t.anchored or t in greater]):
        return True
    lock = find_lock(own, look, [t for t in own.tracks if t.number])
    return lock is not None and not _is_mutual(own, lock)


def lock_to_unit(own: Decomposition, track: Track) -> Lock | None:
    """Return a track's lock to a published one that is greater, or that also fires without it."""
    look = own.main_look(track)
    lock = find_lock(own, look, [t for t in own.tracks if t.number and t is not track])
    if not lock or len(lock.hosts) < FEWEST_LOCKED:
        return None
    if not _is_mutual(own, lock):
        return lock
    bulks = _bulks(own)
    return lock if bulks[lock.host] > bulks[look] else None


def _is_mutual(own: Decomposition, lock: Lock) -> bool:
    return len(lock.hosts) > LEAST_SHARE * len(own.pulses_of(lock.host))


def _bulks(own: Decomposition) -> dict[Look, float]:
    """Return the energy that each look would have above `SLOW_HZ`."""
    slots, templates = list(own.looks), own.templates
    powers = np.square(np.abs(np.fft.rfft(templates.shapes[slots, 0, 0]))) + 1e-9
    gains = (_HZ**4 + own.signal.highpass.corner_hz**4) / (_HZ**4 + SLOW_HZ**4)
    bulks = templates.looks["energy"][slots] * (powers * gains).sum(axis=1) / powers.sum(axis=1)
    return dict(zip(own.looks.values(), bulks.tolist(), strict=True))
