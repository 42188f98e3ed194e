"""Causal conditioning: bridge faults, high-pass, and resample to the working rate."""

import math

import numpy as np

from stages.grid import RATE_HZ, windowed_sinc
from stages.kernel import strict_kernel

SOUND, MISSING, CLIPPED = 0, 1, 2

CUTOFF_HZ = 4_300.0  # leaves a guard band, so that templates can be shifted between samples
# Slow recordings are often aliased, which makes a potential's shape depend on where the samples
# fall. So at these rates the cutoff is this share of the rate.
SLOW_CUTOFFS = (4_000, 8_000), (0.27, 0.45)
HALF_WIDTH = 6  # of the resampler, in samples of the slower rate: 0.6 ms of delay
FRACTIONS = 256  # resampler phases
PLATEAU_S = 0.00025  # a signal that rests this long on its extreme value is clipped...
PLATEAU_EDGE = 4.0  # ...if it ran into it this many times faster than it usually moves
PATIENCE_S = 1.0  # a channel that is faulty for longer is dead, and the others go on without it
LARGEST = 1e15  # beyond this a value is a fill code, and its square would overflow

# Each channel's state, by column.
_LAST, _OFFSET, _Z1, _Z2, _LOW, _HIGH, _RUN, _EDGE, _SLOPE, _PACE, _FAULTY, _BROKEN = range(12)


class Conditioner:
    """Turns blocks of input into blocks at the working rate, with the resampler's delay removed."""

    def __init__(self, rate_hz: float, channels: int, highpass_hz: float) -> None:
        self._ratio = rate_hz / RATE_HZ
        self._half = math.ceil(HALF_WIDTH * max(1.0, self._ratio))
        offsets = np.arange(1 - self._half, self._half + 1)
        fractions = np.arange(FRACTIONS + 1)[:, None] / FRACTIONS
        cutoff = min(CUTOFF_HZ / rate_hz, float(np.interp(rate_hz, *SLOW_CUTOFFS)))
        self._taps = windowed_sinc(offsets - fractions, self._half, cutoff)
        self._highpass = butterworth_highpass(corner_hz(highpass_hz, rate_hz), rate_hz)
        self._plateau = max(3, round(PLATEAU_S * rate_hz))
        self._patience = round(PATIENCE_S * rate_hz)
        self._state = np.zeros((channels, _BROKEN + 1))
        self._state[:, [_LOW, _HIGH, _FAULTY, _BROKEN]] = np.inf, -np.inf, self._patience, 1
        self._history = np.zeros((channels, 4 * self._half))  # a ring, stored twice over
        self._counts = np.zeros(3, np.int64)  # samples in, samples out, fault not yet passed on

    @property
    def delay_samples(self) -> int:
        """How many input samples the output lags behind."""
        return self._half

    def inputs_for(self, outputs: int) -> int:
        """Return the number of input samples after which `outputs` samples have come out."""
        return int((outputs - 1) * self._ratio) + self._half + 1

    def push(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Condition float64 (samples, channels). Return (channels, samples) and fault codes."""
        room = int((len(block) + 1) / self._ratio) + 2
        signal = np.empty((block.shape[1], room), np.float32)
        faults = np.empty(room, np.uint8)
        count = _condition(
            block, self._highpass, self._plateau, self._patience, self._taps, self._ratio,
            self._state, self._history, self._counts, signal, faults,
        )  # fmt: skip
        return signal[:, :count], faults[:count]


def corner_hz(highpass_hz: float, rate_hz: float) -> float:
    """Return the high-pass corner in effect: a slow recording has too little above the usual."""
    return min(highpass_hz, rate_hz / 8 * min(rate_hz / 6_000, 1))


def butterworth_highpass(highpass_hz: float, rate_hz: float) -> np.ndarray:
    """Return gain, a1 and a2 of the second-order section with the numerator gain * (1, -2, 1)."""
    warped = math.tan(math.pi * highpass_hz / rate_hz)
    gain = 1 / (1 + math.sqrt(2) * warped + warped**2)
    return np.array([1, 2 * (warped**2 - 1), 1 - math.sqrt(2) * warped + warped**2]) * gain


@strict_kernel
def _condition(
    block: np.ndarray,
    highpass: np.ndarray,
    plateau: int,
    patience: int,
    taps: np.ndarray,
    ratio: float,
    state: np.ndarray,
    history: np.ndarray,
    counts: np.ndarray,
    signal: np.ndarray,
    faults: np.ndarray,
) -> int:
    channels, width = block.shape[1], taps.shape[1]
    made = 0
    slot = counts[0] % width
    for i in range(len(block)):
        usable, worst = 0, SOUND
        for c in range(channels):
            own = state[c]
            fault = _screen(block[i, c], own, plateau)
            own[_FAULTY] = own[_FAULTY] + 1 if fault else 0
            usable += not fault
            if fault and (own[_FAULTY] < patience or (c == channels - 1 and not usable)):
                worst = fault
            level = highpass[0] * (own[_LAST] - own[_OFFSET])
            value = level + own[_Z1]
            own[_Z1] = own[_Z2] - 2 * level - highpass[1] * value
            own[_Z2] = level - highpass[2] * value
            if abs(value) < 1e-25:  # a flat line must not decay into slow denormal numbers
                value = 0.0
                if level == 0:
                    own[_Z1] = own[_Z2] = 0.0
            history[c, slot] = history[c, slot + width] = value
        if worst:
            counts[2] = worst
        slot = slot + 1 if slot + 1 < width else 0
        counts[0] += 1
        first = made
        while int(counts[1] * ratio) + width // 2 < counts[0]:
            place = counts[1] * ratio
            weights = taps[int((place - int(place)) * FRACTIONS + 0.5)]
            for c in range(channels):
                recent = history[c, slot:]
                even = odd = 0.0
                for j in range(width // 2):
                    even += weights[2 * j] * recent[2 * j]
                    odd += weights[2 * j + 1] * recent[2 * j + 1]
                signal[c, made] = even + odd
            faults[made] = counts[2]
            made += 1
            counts[1] += 1
        if made > first:
            counts[2] = SOUND
    return made


@strict_kernel
def _screen(value: float, own: np.ndarray, plateau: int) -> int:
    """Take one channel's next sample into its state, and say what is wrong with it."""
    if not abs(value) < LARGEST:
        own[_BROKEN] = 1
        return MISSING
    if own[_BROKEN]:  # carry on from the held level: a step would ring like a potential
        own[_OFFSET] += value - own[_LAST]
        own[_LAST] = value
        own[_BROKEN] = own[_RUN] = 0
    slope = abs(value - own[_LAST])
    own[_LAST] = value
    if slope > 0:
        own[_RUN] = 1
        own[_EDGE] = max(slope, own[_SLOPE])
        own[_PACE] += 0.002 * (slope - own[_PACE]) if own[_PACE] else slope
    else:
        own[_RUN] += 1
    own[_SLOPE] = slope
    own[_LOW], own[_HIGH] = min(own[_LOW], value), max(own[_HIGH], value)
    extreme = value == own[_LOW] or value == own[_HIGH]
    if extreme and own[_RUN] >= plateau and own[_EDGE] > PLATEAU_EDGE * own[_PACE]:
        return CLIPPED
    if own[_RUN] > 100 * plateau:  # exactly flat: what is left in the filter is rounding
        own[_OFFSET] = value
        own[_Z1] = own[_Z2] = 0.0
    return SOUND
