"""When simulated motor units fire: recruitment and rate coding under a common drive."""

from typing import Literal

import numpy as np

Contraction = Literal["steady", "ramps"]

DRIVE_RATE_HZ = 50.0  # the drive is slow, so a coarse grid follows it
RAMP_TIMES_S = (0.0, 1.0, 4.0, 9.0, 12.0, 14.0)  # rest, rise, hold, fall, rest; then again
RAMP_DRIVES = (0.0, 0.0, 1.0, 1.0, 0.0, 0.0)
THRESHOLDS = (0.05, 0.8)  # the drives that recruit the first and the last unit
ONSET_RATES_HZ = (6.0, 8.0)  # human units start firing at about these rates
RATE_GAIN_HZ = 7.0  # so the first unit reaches about 14 Hz, as in a weak contraction
INTERVAL_CVS = (0.08, 0.18)  # SD / mean of the intervals of healthy units
SWAY = 0.04  # each of three slow waves by which a held contraction wavers
SWAY_RATES_HZ = (0.1, 1.5)


def common_drive(
    rng: np.random.Generator, contraction: Contraction, duration_s: float
) -> np.ndarray:
    """Return the drive at `DRIVE_RATE_HZ`: 0 at rest, and about 1 in a held contraction."""
    times_s = np.arange(int(duration_s * DRIVE_RATE_HZ) + 2) / DRIVE_RATE_HZ
    drive = np.ones_like(times_s)
    for rate_hz, phase in zip(rng.uniform(*SWAY_RATES_HZ, 3), rng.random(3), strict=True):
        drive += SWAY * np.sin(2 * np.pi * (rate_hz * times_s + phase))
    if contraction == "ramps":
        drive *= np.interp(times_s % RAMP_TIMES_S[-1], RAMP_TIMES_S, RAMP_DRIVES)
    return drive


def draw_train(
    rng: np.random.Generator, drive: np.ndarray, rank: float, duration_s: float
) -> np.ndarray:
    """Return one unit's discharge times in seconds. ``rank`` is its recruitment order, 0 to 1.

    The unit is a renewal process on a clock that runs at its firing rate and stops at rest.
    """
    excess = drive - np.interp(rank, (0, 1), THRESHOLDS)
    rates_hz = np.where(excess > 0, rng.uniform(*ONSET_RATES_HZ) + RATE_GAIN_HZ * excess, 0.0)
    clock = np.concatenate([[0.0], np.cumsum(rates_hz) / DRIVE_RATE_HZ])
    cv, phase = rng.uniform(*INTERVAL_CVS), rng.random()
    intervals = rng.lognormal(-(cv**2) / 2, cv, int(1.2 * clock[-1]) + 10)
    ticks = np.cumsum(intervals) - phase * intervals[0]
    times_s = np.interp(ticks, clock, np.arange(len(clock)) / DRIVE_RATE_HZ)
    return times_s[times_s < duration_s]
