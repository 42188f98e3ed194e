import numpy as np
import pytest

from stages.signal.segment import LONGEST, MARGIN, QUIET, close_pairs, find_segments

START, STOP, THRESHOLD = 200, 4_800, 4.0


def segments_of(signal, known=()):
    known = np.array(known, np.int64)
    return find_segments(signal.astype(np.float32), START, STOP, THRESHOLD, known)


@pytest.mark.parametrize("seed", range(5))
def test_segments_are_the_runs_of_crossings_on_any_channel(seed):
    rng = np.random.default_rng(seed)
    signal = rng.uniform(-3, 3, (2, 5_000)) + rng.choice(
        [-8, 0, 8], (2, 5_000), p=[0.004, 0.992, 0.004]
    )
    known = rng.integers(START, STOP, 3)
    active = np.union1d(np.flatnonzero(np.abs(signal).max(axis=0) > THRESHOLD), known)
    active = active[(active >= START) & (active < STOP)]
    runs = np.split(active, np.flatnonzero(np.diff(active) > QUIET) + 1)
    expected = [[max(run[0] - MARGIN, START), min(run[-1] + MARGIN + 1, STOP)] for run in runs]
    assert segments_of(signal, known).tolist() == expected


def test_a_signal_that_is_never_quiet_is_cut_where_it_is_quietest():
    signal = np.full((1, 5_000), 20.0)
    lulls = np.arange(START + 110, STOP - LONGEST, 110)
    signal[0, lulls[:, None] + np.arange(-MARGIN, MARGIN)] = 5
    segments = segments_of(signal)
    assert segments[0, 0] == START and segments[-1, 1] == STOP
    np.testing.assert_array_equal(segments[1:, 0], segments[:-1, 1])
    np.testing.assert_allclose(segments[: len(lulls), 1], lulls, atol=1)
    assert np.diff(segments).max() <= LONGEST + 2 * MARGIN


def test_silence_has_no_segments():
    assert segments_of(np.zeros((1, 5_000))).shape == (0, 2)


def test_the_two_parities_pair_all_close_neighbours():
    segments = np.array([[0, 20], [50, 70], [90, 110], [900, 920], [950, 970]])
    assert close_pairs(segments, 0).tolist() == [[0, 70]]
    assert close_pairs(segments, 1).tolist() == [[50, 110], [900, 970]]
