import numpy as np
import pytest

from stages.learn.split import is_crowded, larger_of_two_sizes, propose_split
from tests.stages.cases import (
    decomposition_of,
    explained,
    noisy,
    pulses,
    reader_of,
    resembles,
    summed,
    train,
    wavelet,
)

WAVE = 3 * wavelet(2)
TRAINS = [train(900), train(1_270, 850, seed=1)]


def mixed(other):
    """One look that holds the discharges of two units, but for those that coincide."""
    second = TRAINS[1][np.abs(TRAINS[1][:, None] - TRAINS[0]).min(axis=1) > 40]
    signal, both = summed([WAVE, other], [TRAINS[0], second]), np.sort([*TRAINS[0], *second])
    return decomposition_of(noisy(signal), [(WAVE + other) / 2], [both]), second


@pytest.mark.parametrize("other", [WAVE + 0.5 * wavelet(6), 0.8 * WAVE], ids=["shape", "size"])
def test_two_units_in_one_look_are_told_apart(other):
    own, second = mixed(other)
    assert is_crowded(own.model, 0, own.start)
    split = propose_split(own, reader_of(own), own.looks[0])
    np.testing.assert_array_equal(split.leaving["position"], second)
    assert all(map(resembles, [shape.template for shape in split.shapes], [WAVE, other]))


def test_one_unit_has_no_good_division():
    own = explained([WAVE], TRAINS[:1])
    assert propose_split(own, reader_of(own), own.looks[0]) is None


@pytest.mark.parametrize("interval", [150, 900])
def test_one_unit_is_not_crowded_at_any_pace_or_for_a_doublet(interval):
    positions = train(interval)
    own = explained([WAVE], [np.sort([*positions, positions[10] + 50])])
    assert not is_crowded(own.model, 0, own.start)


@pytest.mark.parametrize(
    ("gains", "larger"),
    [
        ([0.75, 1.5, 0.7, 1.6, 0.72], [1, 3]),
        ([0.75, 0.7, 0.72, 1.5, 1.6], None),
        ([0.8, 1.2, 0.9, 1.1, 1.0], None),
        ([1.0, 1.0, 2.0, 1.0, 1.0], None),
    ],
    ids=["in turns", "after a change of gain", "scattered", "one outlier"],
)
def test_a_sparse_train_is_divided_only_by_two_sizes_that_take_turns(gains, larger):
    found = larger_of_two_sizes(pulses(0, 5_000.0 * np.arange(5), gains))
    assert (found if found is None else np.flatnonzero(found).tolist()) == larger
