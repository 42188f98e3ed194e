"""The time grid that all stages work on, whatever the input's sampling rate.

Signals have the shape (channels, samples) at `RATE_HZ`. A discharge's *position* counts *steps*
of a quarter sample, and marks where sample `LEAD` of its template falls.
"""

import numpy as np

RATE_HZ = 10_000
PHASES = 4  # whole-sample shifts cost five points of accuracy; finer ones than these gain nothing
STEP_HZ = RATE_HZ * PHASES

LENGTH = 96  # samples in a template; 5 ms templates leave the slow phases in the residual
LEAD = 40  # samples before the template's reference point
TAIL = LENGTH - LEAD
REACH = LENGTH * PHASES  # steps beyond which two templates do not overlap

TOLERANCE = STEP_HZ // 2000  # 0.5 ms in steps: nearer than this is the same discharge

TAPS = 12
TAPS_BEFORE = TAPS // 2 - 1


def windowed_sinc(offsets: np.ndarray, half_width: float, cutoff: float = 0.5) -> np.ndarray:
    """Return low-pass taps of unit gain along the last axis; `cutoff` is in cycles per sample."""
    inside = np.clip(1 - (offsets / half_width) ** 2, 0, None)
    taps = np.sinc(2 * cutoff * offsets) * np.i0(5 * np.sqrt(inside)) * (inside > 0)
    return taps / taps.sum(axis=-1, keepdims=True)


INTERPOLATOR = windowed_sinc(
    np.arange(TAPS) - TAPS_BEFORE - np.arange(PHASES)[:, None] / PHASES, TAPS / 2
).astype(np.float32)
"""``x(n + phase / PHASES)`` is ``INTERPOLATOR[phase] @ x[n - TAPS_BEFORE :][:TAPS]``."""
