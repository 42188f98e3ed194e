"""Following the background that a decomposition leaves: its level, and each span's variance."""

import math

import numpy as np

from stages.compiled.kernel import kernel
from stages.compiled.vectors import LANES, load, spread, store, total
from stages.model.scene import Scene
from stages.signal.noise import SILENT, SPAN, quiet_power, span_powers
from stages.signal.recent import Signal, shift_left

NOISE_SPANS = 20  # that the noise level is taken from
NOISE_DRIFT = 1.2  # the factor by which it must change before all is scaled anew
FLOOR_TOLERANCE = 0.8  # a span's background counts for this much, since one span measures it badly
# A loud background is made of potentials, which templates fit better than noise. From this variance
# on it counts for more, up to so many times.
SPIKY = (6.0, 5.0)
PEAKY = 10.0  # the signal's power over the background's, where potentials stand out...
STILL_PEAKY, CONTRAST_MEMORY = 0.3, 0.1  # ...or this share of its running mean, with this weight


class Background:
    """Has a column for each span of a signal."""

    def __init__(self, signal: Signal) -> None:
        channels, samples = signal.filtered.shape
        self.floors = np.ones((channels, samples // SPAN + 1), np.float32)
        """The variance to expect in each span, in noise levels."""
        self._signal = signal
        self._powers = np.zeros_like(self.floors)  # as measured, in the input's unit
        self._contrast = np.zeros(channels)

    def measure(self, scene: Scene, spans: tuple[int, int], *, guarded: bool) -> np.ndarray | None:
        """Measure some spans of the residual. Return new noise levels, if they have drifted.

        If `guarded`, the levels do not follow interference.
        """
        signal, noise = self._signal, self._signal.noise.copy()
        fresh = span_powers(scene.residual, signal.usable, *spans)
        state = self._powers, self._contrast
        if _follow_levels(signal.filtered, fresh, spans[1], guarded, state, noise):
            return noise
        _set_floors(scene.variance, self.floors, fresh, spans[0])
        return None

    def rescale(self, scene: Scene) -> None:
        """Follow a change of the signal's noise levels."""
        powers = self._powers * np.square(self._signal.scale[:, None])
        _set_floors(scene.variance, self.floors, powers, 0)

    def forget(self, spans: int) -> None:
        """Drop the oldest spans."""
        for plane, blank in ((self.floors, 1), (self._powers, 0)):
            shift_left(plane, spans, plane.shape[1], blank)


@kernel
def _follow_levels(
    filtered: np.ndarray,
    fresh: np.ndarray,
    end: int,
    guarded: bool,
    state: tuple[np.ndarray, np.ndarray],
    noise: np.ndarray,
) -> bool:
    """Take the powers of the spans up to `end`, renew `noise`, and tell if any has drifted."""
    (powers, contrasts), drifted, recent = state, False, max(end - NOISE_SPANS // 2, 0)
    for c in range(len(fresh)):
        for k in range(fresh.shape[1]):
            powers[c, end - fresh.shape[1] + k] = fresh[c, k] * noise[c] ** 2
        level = math.sqrt(quiet_power(powers[c, max(end - NOISE_SPANS, 0) : end]))
        squares = spread(0)
        for i in range(recent * SPAN, end * SPAN, LANES):
            squares += load(filtered, (c, i)) * load(filtered, (c, i))
        background = quiet_power(powers[c, recent:end]) * (end - recent) * SPAN + SILENT
        contrast, risen = total(squares) / background, level > NOISE_DRIFT * noise[c]
        # After a change of gain potentials stand out as they did. In interference they do not.
        risen &= not guarded or contrast < max(PEAKY, STILL_PEAKY * contrasts[c])
        contrasts[c] += 0.0 if risen else CONTRAST_MEMORY * (contrast - contrasts[c])
        if level > 0 and not (guarded and risen):
            drifted |= level > NOISE_DRIFT * noise[c] or level * NOISE_DRIFT < noise[c]
            noise[c] = level
    return drifted


@kernel
def _set_floors(variance: np.ndarray, floors: np.ndarray, powers: np.ndarray, first: int) -> None:
    """Give the spans from `first` on the floors that go with some powers, in the variance too."""
    for c in range(len(powers)):
        for span in range(first, first + powers.shape[1]):
            old, floor = floors[c, span], max(FLOOR_TOLERANCE * powers[c, span - first], 1.0)
            floors[c, span] = floor * math.sqrt(min(max(floor / SPIKY[0], 1.0), SPIKY[1] ** 2))
            change, end = floors[c, span] - old, min((span + 1) * SPAN, variance.shape[1])
            for i in range(span * SPAN, end if change else 0, LANES):
                store(variance, (c, i), load(variance, (c, i)) + change)
