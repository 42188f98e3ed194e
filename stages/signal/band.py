"""The high-pass filter that shortens the potentials, and the choice of its corner."""

from functools import cache

import numpy as np

from stages.compiled.kernel import constant, strict_kernel
from stages.signal.noise import SPAN, noise_levels
from stages.signal.sampling import RATE_HZ

CORNERS_HZ = (1_000.0, 630.0, 400.0, 250.0)  # to choose from; a higher one overlaps less
HIGHEST_SHARE = 1 / 8  # of the input's rate, that a corner may be...
SLOW_RATE_HZ = 6_000.0  # ...and less in proportion below this rate, where aliasing is strong
PEAK_SHARE = 0.004  # of the samples lie on the peaks of the larger potentials
LEAST_PEAK = 5.5  # noise levels that those must reach in some band, or nothing is firing
AMPLE_PEAK = 20.0  # noise levels beyond which a lower corner has nothing to add
WORTHWHILE = 1.35  # times higher peaks for which the longer potentials of a lower corner pay
RELUCTANCE = 1.12  # in favour of the present corner, since a change starts the learning over
MOST_CHANNELS = 8  # that are looked at
DENORMAL = 1e-25  # a flat line must not decay into numbers that are slow to compute with


def highest_corner_hz(wanted_hz: float, rate_hz: float) -> float:
    """Return the corner in effect: a slow recording has too little above the usual one."""
    return min(wanted_hz, HIGHEST_SHARE * rate_hz * min(rate_hz / SLOW_RATE_HZ, 1))


def corners_hz(wanted_hz: float | None, rate_hz: float) -> tuple[float, ...]:
    """Return the corners that a run may use, the highest first."""
    wanted = CORNERS_HZ if wanted_hz is None else (wanted_hz,)
    return tuple(dict.fromkeys(highest_corner_hz(corner, rate_hz) for corner in wanted))


def _butterworth(corner_hz: float) -> np.ndarray:
    from scipy.signal import butter  # which takes longer than all the rest of a start

    numerator, denominator = butter(2, corner_hz, "highpass", fs=RATE_HZ)
    return np.array([numerator[0], *denominator[1:]])


@constant
def _usual_designs() -> np.ndarray:
    return np.array([_butterworth(corner_hz) for corner_hz in CORNERS_HZ])


@strict_kernel
def _usual_design(index: int) -> tuple[float, float, float]:
    design = _usual_designs()[index]
    return design[0], design[1], design[2]


@cache
def _design(corner_hz: float) -> np.ndarray:
    if corner_hz in CORNERS_HZ:
        return np.array(_usual_design(CORNERS_HZ.index(corner_hz)))
    return _butterworth(corner_hz)


class HighPass:
    """A causal second-order Butterworth filter. Its corner may change between blocks."""

    def __init__(self, channels: int, corner_hz: float) -> None:
        self.corner_hz = corner_hz
        self._state = np.zeros((channels, 4))
        _design(corner_hz)  # now, not when the signal has begun

    def push(self, block: np.ndarray) -> np.ndarray:
        """Filter float32 (channels, samples)."""
        filtered = np.empty(block.shape, np.float32)
        _filter(_design(self.corner_hz), self._state, np.ascontiguousarray(block), filtered)
        return filtered

    def settle(self, levels: np.ndarray) -> None:
        """Act as if each channel had always stood at a level."""
        self._state[:, :2], self._state[:, 2:] = levels[:, None], 0


@strict_kernel
def _filter(design: np.ndarray, state: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    gain, first, second = design[0], design[1], design[2]
    for c in range(len(block)):
        x1, x2, y1, y2 = state[c, 0], state[c, 1], state[c, 2], state[c, 3]
        for i in range(block.shape[1]):
            x = np.float64(block[c, i])
            y = gain * (x - 2 * x1 + x2) - second * y2 - first * y1
            if x == x1 and abs(y) < DENORMAL and abs(y1) < DENORMAL:
                state[c, 2] = y = 0.0  # the store keeps this a branch, which `y` need not wait for
            out[c, i], x1, x2, y1, y2 = y, x, x1, y, y1
        state[c, 0], state[c, 1], state[c, 2], state[c, 3] = x1, x2, y1, y2


def peak_heights(wide: np.ndarray, usable: np.ndarray, corner_hz: float) -> float:
    """Return how many noise levels the larger potentials reach above a corner."""
    highpass = HighPass(len(wide), corner_hz)
    highpass.settle(wide[:, 0])
    signal = highpass.push(wide)
    noise = noise_levels(signal, usable, signal.shape[1] // SPAN)
    rank = int((1 - PEAK_SHARE) * signal.shape[1])
    peaks = np.partition(np.abs(signal) * usable, rank, axis=1)[noise > 0, rank]
    return float(np.mean(peaks / noise[noise > 0])) if len(peaks) else 0.0


def choose_corner(
    wide: np.ndarray, usable: np.ndarray, corners: tuple[float, ...], present_hz: float
) -> float:
    """Return the highest corner that leaves the potentials about as clear as any does."""
    some = slice(None, None, -(-len(wide) // MOST_CHANNELS))
    wide, usable = wide[some], np.ascontiguousarray(usable[some])
    if wide.shape[1] < SPAN:
        return present_hz
    heights = {present_hz: min(peak_heights(wide, usable, present_hz), AMPLE_PEAK)}
    if present_hz == corners[0] and WORTHWHILE * heights[present_hz] >= AMPLE_PEAK:
        return present_hz
    heights |= {
        c: min(peak_heights(wide, usable, c), AMPLE_PEAK) for c in corners if c != present_hz
    }
    best = max(heights.values())
    if best < LEAST_PEAK:
        return present_hz
    for corner_hz in corners:
        slack = RELUCTANCE if corner_hz == present_hz else 1 / RELUCTANCE
        if slack * WORTHWHILE * heights[corner_hz] >= best:
            return corner_hz
    return present_hz
