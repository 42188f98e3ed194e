import numpy as np
import pytest

from stages.decode.segments import BLOCK, CLOSE, LONGEST, QUIET, pair_up
from stages.model.zones import Zone
from tests.stages.cases import decoder_of, decomposition_of, placed, segments_of, summed, wavelet

SAMPLES = 8_000


def segments_in(signal, known=()):
    """The zone's one look is strongest on the first channel."""
    wave = placed(wavelet(0), [1, 0.5][: len(signal)])
    return segments_of(decoder_of(decomposition_of(signal, [wave], [known])))


@pytest.mark.parametrize("seed", range(5))
def test_segments_are_the_runs_of_blocks_with_a_crossing_or_a_pulse(seed):
    rng = np.random.default_rng(seed)
    signal, known = rng.uniform(-1, 1, (2, SAMPLES)), np.sort(rng.uniform(200, SAMPLES - 200, 3))
    for row in signal:
        row[rng.integers(100, SAMPLES - 100, 50)] = rng.choice([-8, 8], 50)
    active = np.union1d(np.flatnonzero(np.abs(signal[0]) > 4) // BLOCK, known // BLOCK)
    runs = np.split(active, np.flatnonzero(np.diff(active) > QUIET) + 1)
    expected = [[BLOCK * (run[0] - 1), BLOCK * (run[-1] + 2)] for run in runs]
    assert segments_in(signal, known).tolist() == expected


def test_a_signal_that_is_never_quiet_is_cut_where_it_is_quietest():
    signal, lulls = np.full((1, SAMPLES), 20.0), np.arange(80, SAMPLES - 200, 80)
    signal[0, lulls[:, None] + np.arange(-BLOCK, BLOCK)] = 5
    segments = segments_in(signal)
    assert segments[0, 0] == 0 and segments[-1, 1] == SAMPLES
    np.testing.assert_array_equal(segments[1:, 0], segments[:-1, 1])
    np.testing.assert_array_equal(segments[: len(lulls), 1], lulls)
    assert np.diff(segments).max() <= (LONGEST + 2) * BLOCK


def test_a_broad_potential_counts_without_a_high_peak():
    signal = np.zeros((1, SAMPLES))
    signal[0, 1_000], signal[0, 2_000:2_016] = 3.5, 3
    assert segments_in(signal).tolist() == [[2_000 - BLOCK, 2_016 + BLOCK]]


def test_silence_has_no_segments():
    assert segments_in(np.zeros((1, SAMPLES))).shape == (0, 2)


def test_a_zone_leaves_a_segment_that_its_guest_explains():
    waves = [placed(wavelet(0), [1, 0.2]), placed(wavelet(3), [0.8, 1])]
    signal = summed(waves, [[1_000], [3_000, 5_000]], SAMPLES)
    decoder = decoder_of(decomposition_of(signal, waves, [[1_000], [3_000]]))
    segments = decoder.segments(Zone(np.array([0, 1], np.int32), 1), 0, SAMPLES)
    assert segments.mean(axis=1) == pytest.approx([1_000, 5_000], abs=BLOCK)


@pytest.mark.parametrize("parity", [0, 1])
def test_every_other_two_close_neighbours_are_joined(parity):
    rng = np.random.default_rng(parity)
    segments = BLOCK * rng.integers(1, 25, 82).cumsum().reshape(-1, 2)
    expected = segments[:parity].tolist()
    for row in range(parity, len(segments), 2):
        two = segments[row : row + 2].tolist()
        expected += (
            [[two[0][0], two[1][1]]] if len(two) > 1 and two[1][0] - two[0][1] < CLOSE else two
        )
    assert 21 < len(expected) < 41
    assert segments[: pair_up(segments, parity)].tolist() == expected
