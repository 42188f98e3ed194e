import numpy as np

from stages.learn.thinning import propose_thinning
from tests.stages.cases import explained, train, wavelet

TRAIN = train(700)


def surplus_of(positions):
    own = explained([wavelet(2) / 3], [np.sort(positions)])
    return propose_thinning(own, own.tracks[0], 0)


def test_the_pulses_that_crowd_a_steady_train_are_found():
    false = TRAIN[3:-3:4] + np.random.default_rng(0).uniform(200, 450, len(TRAIN[3:-3:4]))
    np.testing.assert_array_equal(surplus_of([*TRAIN, *false])["position"], false)


def test_a_steady_train_and_a_random_one_are_left_alone():
    assert surplus_of(TRAIN) is None
    assert surplus_of(np.cumsum(50 + np.random.default_rng(0).exponential(500, 45))) is None
