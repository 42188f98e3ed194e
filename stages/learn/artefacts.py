"""What is no motor unit's potential: stimuli, and anything far too large."""

import numpy as np

from stages.decode.sweep import NO_DISCHARGES
from stages.grid import PHASES
from stages.window import Window

SIZE = 4.0  # times the largest template's peak...
LEAST_SIZE = 50.0  # ...and at least this many noise levels
UNEXPLAINED_SIZE, UNEXPLAINED_MISFIT = 1.5, 12.0  # less will do, if no sum of templates fits
LEAST_STIMULUS = 10.0  # noise levels; smaller pulses, as from the mains, are just subtracted
PULSE = (-15, 45)  # the samples around a stimulus in which nothing else is believed


def drop_artefacts(window: Window, segments: np.ndarray) -> np.ndarray:
    """Return the (first, end) samples of the artefacts in some segments, and clear them."""
    if not len(segments):
        return segments
    stimuli = np.array([track.stimulus for track in window.tracks], bool)
    largest = np.max(window.peak, where=~stimuli, initial=0)
    peaks = window.peaks(segments)
    marked = peaks > max(SIZE * largest, LEAST_SIZE)
    for row in np.flatnonzero(peaks > max(UNEXPLAINED_SIZE * largest, LEAST_SIZE)).tolist():
        marked[row] |= window.misfit(*segments[row].tolist()).max() > UNEXPLAINED_MISFIT
    spans = segments[marked]
    stimuli &= np.array(window.peak) > LEAST_STIMULUS
    if stimuli.any():
        found = window.found.between(segments[0, 0], segments[-1, 1])
        pulses = found.positions[stimuli[found.units]] // PHASES
        spans = spans[np.diff(pulses.searchsorted(spans))[:, 0] == 0]
        spans = np.concatenate([spans, pulses[:, None] + PULSE])
    if len(spans):
        samples = window.found.positions[:, None] // PHASES
        inside = ((samples >= spans[:, 0]) & (samples < spans[:, 1])).any(axis=1)
        published = np.array([track.number > 0 for track in window.tracks], bool)
        window.replace(inside & published[window.found.units], NO_DISCHARGES)
    return spans[spans[:, 0].argsort()]
