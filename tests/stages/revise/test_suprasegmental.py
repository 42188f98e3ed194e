import numpy as np

from stages.decode.search import QUICK
from stages.grid import PHASES
from stages.learn.track import Track
from stages.revise import suprasegmental
from stages.revise.span import Span
from stages.settings import Settings
from stages.window import Window
from tests.stages.cases import noisy, wavelet

SAMPLES = 20_000
TRAINS = {0: range(500, 19_500, 1_000), 2: range(800, 19_500, 1_200)}


def penalised(extra=()):
    """Decode two regular trains, and return the samples of the segments that are found at fault."""
    discharges = [(unit, sample) for unit, train in TRAINS.items() for sample in train]
    signal = sum(wavelet(unit, sample * PHASES, SAMPLES) for unit, sample in discharges)
    signal = sum((0.8 * wavelet(0, sample * PHASES, SAMPLES) for sample in extra), signal)
    window = Window(1, 2 * SAMPLES, Settings())
    window.tracks = [Track(unit, wavelet(unit).astype(np.float32)) for unit in TRAINS]
    window.extend(noisy(signal, np.random.default_rng(0)), np.zeros(SAMPLES, np.uint8))
    window.decoded = window.size
    window.prepare(window.size)
    window.decode(window.segments, QUICK)
    window.refit_rhythms()
    span = Span(window, window.segments)
    chosen = span.chosen.copy()
    faulted = suprasegmental.analyse(span)[np.arange(len(chosen)), chosen] > 0
    return (span.segments[faulted] + window.origin).tolist()


def test_regular_trains_are_left_alone():
    assert penalised() == []


def test_the_less_likely_of_two_pulses_too_close_together_is_rejected():
    [(first, end)] = penalised(extra=[9_800])
    assert first < 9_800 < end
