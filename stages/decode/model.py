"""The signal model: templates, in noise levels, with the tables that make a search cheap."""

from typing import NamedTuple

import numpy as np

from stages.grid import INTERPOLATOR, LEAD, LENGTH, PHASES, REACH, TAPS, TAPS_BEFORE
from stages.kernel import hot_kernel, kernel


class Model(NamedTuple):
    shifted: np.ndarray
    """(units, PHASES, channels, LENGTH): each template, delayed by each step of a sample."""
    spread: np.ndarray
    """(units, channels, LENGTH): the variance that a discharge adds to the residual."""
    energy: np.ndarray
    """(units,)"""
    overlap: np.ndarray
    """(units, units, 2 REACH + 1): [u, v, REACH + d] is twice <u at step 0, v at step d>."""


def build_model(templates: np.ndarray, variability: np.ndarray) -> Model:
    """Tabulate `templates` (units, channels, LENGTH), whose outer TAPS / 2 samples are zero.

    `variability` (units,) is the share of its energy by which a discharge differs from each.
    """
    return Model(*_tabulate(templates.astype(np.float32), variability.astype(np.float32)))


@kernel
def _tabulate(
    templates: np.ndarray, variability: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    units, channels, _ = templates.shape
    shifted = np.zeros((units, PHASES, channels, LENGTH), np.float32)
    spread = np.zeros((units, channels, LENGTH), np.float32)
    energy = np.zeros(units, np.float32)
    overlap = np.zeros((units, units, 2 * REACH + 1), np.float32)
    padded = np.zeros((channels, 3 * LENGTH + 2 * TAPS), np.float32)
    scratch = np.empty((2, 2 * LENGTH + TAPS), np.float32)
    for u in range(units):
        for c in range(channels):
            for j in range(LENGTH):
                padded[c, LENGTH + TAPS + j] = templates[u, c, j]
                energy[u] += templates[u, c, j] ** 2
            for j in range(LENGTH):
                for phase in range(PHASES):
                    for m in range(TAPS):
                        source = padded[c, LENGTH + TAPS + j + TAPS_BEFORE - m]
                        shifted[u, phase, c, j] += INTERPOLATOR[phase, m] * source
            _envelope(templates[u, c], variability[u], spread[u, c])
        for v in range(u + 1):
            correlate(padded, TAPS + LEAD, 2 * LENGTH, templates[v], scratch, overlap[u, v])
            for d in range(2 * REACH + 1):
                overlap[u, v, d] *= 2
            for d in range(2 * REACH + 1 if v < u else REACH):
                overlap[v, u, 2 * REACH - d] = overlap[u, v, d]
    return shifted, spread, energy, overlap


@hot_kernel
def _envelope(template: np.ndarray, share: float, out: np.ndarray) -> None:
    """Spread a share of the energy over where the template is large or steep.

    Discharges differ by the size and the jitter of their fibres' spikes, so that is where.
    """
    energy = total = 0.0
    for j in range(4, LENGTH - 4):
        power = template[j] ** 2 + (template[j + 1] - template[j - 1]) ** 2 / 2
        energy += template[j] ** 2
        for offset in range(-4, 5):
            weight = power * 0.6 ** abs(offset)
            out[j + offset] += weight
            total += weight
    for j in range(LENGTH):
        out[j] *= share * energy / max(total, 1e-9)


@hot_kernel
def correlate(
    signal: np.ndarray,
    first: int,
    samples: int,
    template: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with <signal, template> for each step of `samples` samples from `first`.

    Whole samples are computed and the steps between interpolated, which by linearity equals
    correlating with the shifted templates. `scratch` is (2, samples + TAPS) or wider.
    """
    whole = scratch[0, : samples + TAPS]
    whole[:] = 0
    for c in range(len(signal)):
        _accumulate(whole, signal[c, first - LEAD - TAPS_BEFORE :], template[c])
    between = scratch[1, :samples]
    for i in range(samples):
        out[i * PHASES] = whole[i + TAPS_BEFORE]
    for phase in range(1, PHASES):
        between[:] = 0
        _accumulate(between, whole, INTERPOLATOR[phase])
        target = out[phase:]
        for i in range(samples):
            target[i * PHASES] = between[i]


@hot_kernel
def _accumulate(out: np.ndarray, signal: np.ndarray, taps: np.ndarray) -> None:
    """Add to out[i] the sum of taps[j] * signal[i + j], six taps at a time."""
    for j in range(0, len(taps), 6):
        a, b, c, d, e, f = taps[j], taps[j + 1], taps[j + 2], taps[j + 3], taps[j + 4], taps[j + 5]
        if a == 0 and b == 0 and c == 0 and d == 0 and e == 0 and f == 0:
            continue
        x = signal[j:]
        for i in range(len(out)):
            near = a * x[i] + b * x[i + 1] + c * x[i + 2]
            out[i] += near + d * x[i + 3] + e * x[i + 4] + f * x[i + 5]


@hot_kernel
def place(signal: np.ndarray, shifted: np.ndarray, unit: int, position: int, sign: float) -> None:
    """Add a unit's template to the signal at a position, or with a sign of -1 subtract it."""
    factor = np.float32(sign)
    for c in range(len(signal)):
        target, source = signal[c, position // PHASES - LEAD :], shifted[unit, position % PHASES, c]
        for j in range(LENGTH):
            target[j] += factor * source[j]


@hot_kernel
def place_all(
    signal: np.ndarray, shifted: np.ndarray, units: np.ndarray, positions: np.ndarray, sign: float
) -> None:
    """`place` many discharges."""
    for k in range(len(units)):
        place(signal, shifted, units[k], positions[k], sign)


@hot_kernel
def add_spread(variance: np.ndarray, spread: np.ndarray, unit: int, position: int) -> None:
    """Add the variance that one discharge brings."""
    for c in range(len(variance)):
        target, source = variance[c, (position + PHASES // 2) // PHASES - LEAD :], spread[unit, c]
        for j in range(LENGTH):
            target[j] += source[j]
