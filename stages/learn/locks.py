"""Finding looks that fire only at a fixed lag from another unit: its fragments and satellites."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stages.compiled.kernel import kernel
from stages.learn.averaging import middle
from stages.model.decomposition import Decomposition, shifted
from stages.model.rhythm import regularity
from stages.model.scene import Scene, index_of
from stages.model.tracks import Look, Shape, Track
from stages.signal.sampling import MS

LATEST = 24  # discharges that are looked at
FEWEST, LEAST_SHARE = 4, 0.6  # of them that must keep the lag
FEWEST_SPARSE = 2  # will do if they are all, and the host has hardly more
FARTHEST = 40.0 * MS  # a satellite's lag
JITTER = (0.3 * MS, 0.02)  # by which it varies: so much, and this share of itself
RIGID = 0.07 * MS  # a median deviation below this lets two looks be one template...
FUSIBLE = (-4.0 * MS, 7.0 * MS)  # ...if it has room for a part at this lag
FEWEST_MISUSED, MISUSE_REACH = 4, 3.0 * MS  # pulses that cover another look's, and how near to it
RELIEF = 0.1  # by which their own train is more regular without them


class Lock(NamedTuple):
    host: Look
    hosts: np.ndarray
    """The host's pulses that the look goes with."""
    guests: np.ndarray
    """The look's own, in the same order."""
    lag: float
    fusible: bool


def find_lock(own: Decomposition, look: Look, among: Iterable[Track] | None = None) -> Lock | None:
    """Return the look, of some tracks or any, that most of this one's pulses go with."""
    pulses = own.pulses_of(look)
    if len(pulses) < FEWEST_SPARSE:
        return None
    latest = pulses[-LATEST:]
    row, lag, count = _best_lock(
        own.scene, _rows(own, among), latest, FARTHEST, np.empty(2 * LATEST)
    )
    sparse = count == len(latest) and own.scene.counts[row] <= count + FEWEST_SPARSE
    if not sparse and count < max(FEWEST + (len(latest) > FEWEST), LEAST_SHARE * len(latest)):
        return None
    return _lock_of(own, look, pulses, row, lag)


def find_misuse(own: Decomposition, look: Look) -> Lock | None:
    """Return those of a look's pulses that break its rhythm, and only cover how another varies."""
    pulses = own.pulses_of(look, own.start)
    lags = np.empty(2 * len(pulses))
    row, lag, count = _best_lock(own.scene, _rows(own, None), pulses, MISUSE_REACH, lags)
    lock = _lock_of(own, look, pulses, row, lag) if count >= FEWEST_MISUSED else None
    if not lock or len(lock.guests) < FEWEST_MISUSED or lock.host.track is look.track:
        return None
    train = own.train(look.track, own.start)
    rest = train[~np.isin(train["position"], lock.guests["position"])]
    return lock if regularity(rest) > regularity(train) + RELIEF else None


def _rows(own: Decomposition, tracks: Iterable[Track] | None) -> np.ndarray:
    if tracks is None:
        return own.scene.counts.nonzero()[0]
    return np.array(sorted([track.row for track in tracks]), np.int64)


def _lock_of(
    own: Decomposition, look: Look, pulses: np.ndarray, row: int, lag: float
) -> Lock | None:
    """Return the lock of those pulses that come about a lag after the track in a row."""
    train = own.scene.trains[row, : own.scene.counts[row]]
    reach = JITTER[0] + JITTER[1] * abs(lag)
    at = train["position"].searchsorted(pulses["position"] - lag - reach).clip(max=len(train) - 1)
    hosts = train[at]
    locked = np.abs(pulses["position"] - lag - hosts["position"]) <= reach
    host = own.looks[int(np.bincount(hosts["look"][locked]).argmax())]
    if host is look:
        return None
    locked &= hosts["look"] == host.slot
    lags = pulses["position"][locked] - hosts["position"][locked]
    lag = float(middle(lags))
    fusible = FUSIBLE[0] < lag < FUSIBLE[1] and middle(np.abs(lags - lag)) < RIGID
    return Lock(host, hosts[locked], pulses[locked], lag, bool(fusible))


def fused(look: Look, lock: Lock) -> Shape:
    """Return the shape of a host and its guest together."""
    host, guest = lock.host.shape, shifted(look.shape, lock.lag)
    template = host.template * np.float32(middle(lock.hosts["gain"]))
    template += guest.template * np.float32(middle(lock.guests["gain"]))
    return Shape(template, template.copy(), host.error + guest.error, 0.0, *host[-3:])


@kernel
def _best_lock(
    scene: Scene, rows: np.ndarray, pulses: np.ndarray, farthest: float, lags: np.ndarray
) -> tuple[int, float, int]:
    """Return the track and the lag from it that most pulses share, and how many do."""
    best = (0, 0.0, 0)
    for track in rows:
        train, count = scene.trains[track, : scene.counts[track]], 0
        at = index_of(scene, track, pulses[0].position) if len(pulses) else 0
        for pulse in pulses:
            while at < len(train) and train[np.uint64(at)].position < pulse.position:
                at += 1
            for host in train[max(at - 1, 0) : at + 1]:
                lags[count] = pulse.position - host.position
                count += host.look != pulse.look and abs(lags[count]) < farthest
        for i in range(count if count > best[2] else 0):
            shared, reach = 0, JITTER[0] + JITTER[1] * abs(lags[i])
            for j in range(np.uint64(count)):
                shared += abs(lags[i] - lags[j]) <= reach
            best = (track, lags[i], shared) if shared > best[2] else best
    return best
