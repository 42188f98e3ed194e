"""How well the signal is explained, and why it may be one that cannot be decomposed."""

import numpy as np

from stages.events import Status
from stages.learn.averaging import middle
from stages.learn.clarity import instability
from stages.model.decomposition import Decomposition
from stages.model.rhythm import regularity
from stages.model.scene import pulses_between, subtracted
from stages.model.tracks import Track
from stages.signal.noise import SILENT, loudness
from stages.signal.sampling import RATE_HZ

RECENT = RATE_HZ  # samples that are judged
LOUD = 4.0  # noise levels beyond which a sample is activity
LEAST_ACTIVITY = 100.0  # the energy beyond that, below which the muscle is at rest
MOSTLY = 0.6  # an unexplained share beyond which the decomposition says little
FITTING = 0.08  # the share of its energy by which a given unit's discharges may differ from it
MOST_CHANNELS = 4  # whose spectrum is looked at
BANDS_HZ = ((0, 15), (40, 250), (700, 1_300))  # of an envelope, of surface EMG, and of spikes
SMOOTHED_HZ, SMOOTHED = ((2, 40), (250, 700)), 500.0  # and a moving average's ratio of densities
DOMINANT = 10.0  # times the power of the other bands
STEEP = (300.0, 5_000.0)  # times the density among the spikes: suspicious, and telling
SPIKY = 4.5  # the kurtosis of a signal in which single potentials show
RECTIFIED, TAIL = 0.2, 0.005  # the troughs' depth over the peaks' height, both less this share
USUAL_PATIENCE_S, PATIENCE_S = 3, {None: 2, "noise": 6}  # for which a cause must hold

MESSAGES = {
    None: "The signal can be decomposed now.",
    "noise": "There are no potentials, only noise. "
    "Unless the muscle is at rest, check the electrode and the channel.",
    "envelope": "This looks like a rectified or smoothed envelope. Give the raw EMG.",
    "surface": "This looks like surface EMG, which has no sharp potentials. "
    "Give an intramuscular channel.",
    "interference": "Too many potentials overlap to be told apart. "
    "Lower the force, or move the electrode.",
    "units": "The units that the run began with do not fit this signal. "
    "Start without them, if they are from another recording.",
}


def unexplained_share(own: Decomposition) -> float | None:
    """Return the share of the recent activity that is left in the residual that users see.

    That has just the published discharges subtracted, each at its template's size. None at rest.
    """
    signal, span = own.signal, (max(own.decoded - RECENT, own.start), own.decoded)
    columns = (span[0] - signal.origin, span[1] - signal.origin)
    whole = loudness(signal.filtered, signal.usable, signal.scale, columns, LOUD)[1]
    if whole < LEAST_ACTIVITY:
        return None
    pulses = pulses_between(own.scene, own.decoded - 2 * RECENT, own.decoded)
    left = subtracted(signal, own.templates, pulses[own.numbers()[pulses["look"]] > 0], span)
    everywhere, scale = np.ones(left.shape, np.bool_), np.ones(len(left), np.float32)
    return round(
        min(loudness(left, everywhere, scale, (0, left.shape[1]), LOUD)[1] / whole, 1.0), 4
    )


class Watchman:
    """Looks at the signal once a second, and says when it seems to be of no use, and why."""

    def __init__(self, given: list[int]) -> None:
        self._given = set(given)  # the units that the run began with, until one is seen to fit
        self._suspicion: str | None = None
        self._seconds = 0
        self._reported: str | None = None
        self._has_worked = False

    def check(self, own: Decomposition, share: float | None, wide: np.ndarray) -> list[Status]:
        """Take the unexplained share and the latest unfiltered samples, and return any news."""
        cause = self._suspect(own, share, wide)
        self._seconds, self._suspicion = self._seconds + 1 if cause == self._suspicion else 1, cause
        if cause == self._reported or self._seconds < PATIENCE_S.get(cause, USUAL_PATIENCE_S):
            return []
        self._reported = cause
        return [Status(code="unsuitable", message=MESSAGES[cause], data={"cause": cause})]

    def _suspect(self, own: Decomposition, share: float | None, wide: np.ndarray) -> str | None:
        if any(t.number in self._given and _fires(own, t) and _fits(own, t) for t in own.tracks):
            self._given = set()
        if self._given and share is not None:
            return "units"
        if self._has_worked:  # a rest is no fault
            return None if share is None or share < MOSTLY else "interference"
        works = (share or 0) < MOSTLY and any(t.number and _fires(own, t) for t in own.tracks)
        if cause := _wrong_kind(wide[own.signal.noise > 0][:MOST_CHANNELS], works=works):
            return cause
        self._has_worked = works and self._reported not in ("envelope", "surface")
        return None if works else "noise" if share is None else "interference"


def _wrong_kind(wide: np.ndarray, *, works: bool) -> str | None:
    """Tell from unfiltered samples whether they are no intramuscular EMG.

    Where units are being found, it takes more: drift and low-pass filters look much the same.
    """
    if wide.shape[1] < RATE_HZ // 4 or not len(wide):
        return None
    wide = wide - wide.mean(axis=1, keepdims=True, dtype=np.float64)
    powers = np.square(np.abs(np.fft.rfft(wide * np.hanning(wide.shape[1])))).sum(axis=0)
    hz = np.fft.rfftfreq(wide.shape[1], 1 / RATE_HZ)
    slow, surface, fast, lower, upper = (
        powers[(hz >= low) & (hz < high)] for low, high in (*BANDS_HZ, *SMOOTHED_HZ)
    )
    steepness = middle(surface) / (middle(fast) + SILENT)
    squares = np.square(wide)
    spiky = np.square(squares).mean() > SPIKY * squares.mean() ** 2
    tail = int(TAIL * wide.shape[1])
    trough, level, peak = np.sort(wide)[:, [tail, wide.shape[1] // 2, -1 - tail]].sum(axis=0)
    smoothed = middle(lower) > SMOOTHED * middle(upper) and middle(slow) > middle(surface)
    if smoothed or level - trough < RECTIFIED * (peak - level):
        return "envelope"
    if works and (spiky or steepness < STEEP[1]):
        return None
    if slow.sum() > DOMINANT * (surface.sum() + fast.sum()):
        return "envelope"
    return "surface" if steepness > STEEP[bool(spiky)] else None


def _fires(own: Decomposition, track: Track) -> bool:
    return len(own.train(track, own.decoded - RECENT)) > 1


def _fits(own: Decomposition, track: Track) -> bool:
    train = own.train(track, own.decoded - 2 * RECENT)
    return instability(own, train) < FITTING and regularity(train) > 0
