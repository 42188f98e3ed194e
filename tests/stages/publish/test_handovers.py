import numpy as np
import pytest

from stages.publish.handovers import partner_of
from stages.publish.verdicts import tally_of
from tests.stages.cases import placed, wavelet

TIMES_S = np.random.default_rng(0).normal(0.1, 0.01, 160).cumsum()
OLD, NEW = TIMES_S[:80], TIMES_S[81:]
SHAPE, CHANGED = placed(wavelet(2), [1, 0]), placed(wavelet(3, 70), [2, 0.5])


def partners(old, new, shape=CHANGED):
    ends = {n: tally_of((t, 1.0) for t in train).ends for n, train in enumerate((old, new), 1)}
    return [partner_of(number, ends, {1: SHAPE.T, 2: shape.T}.get) for number in ends]


@pytest.mark.parametrize("strays", [[], [9.05, 12.3, 14.0]])
def test_units_that_hand_over_name_each_other(strays):
    assert partners(np.append(OLD, strays), NEW) == [2, 1]


@pytest.mark.parametrize(
    ("old", "new", "shape"),
    [
        (OLD, NEW + 2, CHANGED),
        (OLD, NEW[::2], CHANGED),
        (TIMES_S + 0.03, NEW, CHANGED),
        (OLD, NEW, placed(wavelet(2), [0, 1])),
        (OLD, NEW, 20 * SHAPE),
        (OLD, NEW[:3], CHANGED),
        (OLD, [], CHANGED),
    ],
    ids=[
        "after a rest",
        "other pace",
        "both fire",
        "other channel",
        "other size",
        "too few",
        "none",
    ],
)
def test_others_do_not(old, new, shape):
    assert partners(old, new, shape) == [None, None]


def test_a_joined_tally_has_the_ends_of_the_whole_train():
    old, new, whole = (tally_of((t, 1.0) for t in train) for train in (OLD, NEW, [*OLD, *NEW]))
    assert new.joined(old).ends == old.joined(new).ends == whole.ends


def test_of_several_that_took_over_the_most_alike_is_named():
    trains, shapes = (OLD, NEW, NEW + 0.03), (SHAPE, CHANGED, 2 * SHAPE)
    ends = {n: tally_of((t, 1.0) for t in train).ends for n, train in enumerate(trains)}
    assert partner_of(0, ends, lambda number: shapes[number].T) == 2
