"""What is no motor unit's potential: stimuli, and anything far too large."""

import numpy as np

from stages.decode.sweep import NO_DISCHARGES
from stages.grid import PHASES
from stages.window import Window

SIZE = 4.0  # times the largest template's peak...
LEAST_SIZE = 50.0  # ...and at least this many noise levels
PULSE = (-15, 45)  # the samples around a stimulus in which nothing else is believed


def drop_artefacts(window: Window, segments: np.ndarray) -> np.ndarray:
    """Return the (first, end) samples of the artefacts in some segments, and clear them."""
    if not len(segments):
        return segments
    stimuli = np.array([track.stimulus for track in window.tracks], bool)
    largest = np.max(window.peak, where=~stimuli, initial=0)
    spans = segments[window.peaks(segments) > max(SIZE * largest, LEAST_SIZE)]
    if stimuli.any():
        found = window.found.between(segments[0, 0], segments[-1, 1])
        pulses = found.positions[stimuli[found.units]] // PHASES
        spans = spans[np.diff(pulses.searchsorted(spans))[:, 0] == 0]
        spans = np.concatenate([spans, pulses[:, None] + PULSE])
    if len(spans):
        samples = window.found.positions[:, None] // PHASES
        inside = ((samples >= spans[:, 0]) & (samples < spans[:, 1])).any(axis=1)
        window.replace(inside & ~stimuli[window.found.units], NO_DISCHARGES)
    return spans[spans[:, 0].argsort()]
