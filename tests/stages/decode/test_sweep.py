import numpy as np
import pytest

from stages.decode.model import build_model
from stages.decode.search import METHODS, TABU, THOROUGH, new_workspace
from stages.decode.shortlist import new_shortlist
from stages.decode.sweep import NO_DISCHARGES, Discharges, sweep
from stages.grid import PHASES
from stages.signal.segment import close_pairs, find_segments
from tests.stages.cases import FIRST, RHYTHM, SAMPLES, model_of, noisy, superpose, wavelet


def segments_of(signal):
    return find_segments(signal, FIRST // 2, signal.shape[1] - FIRST, 4.0, NO_DISCHARGES.positions)


def decode(model, residual, known, segments, method=TABU, barred=(), apply=True):
    bars = np.zeros((len(segments), len(model.energy)), bool)
    bars[:, list(barred)] = True
    rhythms = np.tile(RHYTHM, (1, len(model.energy), 1))
    shortlists, space = new_shortlist(len(segments)), new_workspace(model, np.array([2**62]))
    return sweep(
        model, residual, known, segments, rhythms, bars, shortlists, space, method, THOROUGH, apply
    )[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_sweep_finds_each_segments_discharges_and_leaves_the_noise(method):
    truth = [(1, 10), (0, 701), (2, 735), (1, 1_900), (2, 1_950), (0, 2_010)]
    signal = noisy(superpose(truth), np.random.default_rng(0))
    found = decode(model_of(3), signal, NO_DISCHARGES, segments_of(signal), METHODS[method])
    np.testing.assert_array_equal(found.units, [unit for unit, _ in truth])
    np.testing.assert_allclose(found.positions - FIRST * PHASES, [t for _, t in truth], atol=1)
    assert signal.std() < 1.05


def test_a_trial_changes_nothing_and_a_barred_unit_is_left_out():
    model, signal = model_of(3), superpose([(1, 10), (2, 900)]).astype(np.float32)
    segments = segments_of(signal)
    known = decode(model, signal, NO_DISCHARGES, segments)
    np.testing.assert_equal(decode(model, signal, known, segments, barred=[2], apply=False), known)
    assert np.abs(signal).max() < 0.1
    assert 2 in known.units and 2 not in decode(model, signal, known, segments, barred=[2]).units


def test_two_segment_tabu_mends_a_label_swap_that_one_segment_tabu_cannot():
    """Unit 0 fires, and 7 ms later its look-alike, unit 1. Noise makes the first resemble unit 1.

    Alone, neither label can change: that would make one unit fire twice in 7 ms.
    """
    sizes, samples = (1.0, 1.08), 2 * SAMPLES
    model = build_model(np.array([size * wavelet(0) for size in sizes]), np.zeros(2))
    first, second = 1_300 * PHASES, 1_370 * PHASES
    residual = 1.05 * wavelet(0, first, samples) + sizes[1] * wavelet(0, second, samples)
    residual = residual.astype(np.float32)
    segments = segments_of(residual)
    known = Discharges(np.array([0, 1]), np.array([335, 335]) * PHASES)  # both are due again
    assert len(segments) == 2
    for _ in range(3):
        known = decode(model, residual, known, segments)
        assert known.units[2:].tolist() == [1, 0]
    known = decode(model, residual, known, close_pairs(segments, 0))
    assert known.units[2:].tolist() == [0, 1] and known.positions[2:].tolist() == [first, second]
