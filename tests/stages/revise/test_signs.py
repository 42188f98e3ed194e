import numpy as np
import pytest

from stages.model.rhythm import crowding, regularity
from stages.revise.a_posteriori import weigh
from stages.revise.confidence import WEIGHTS
from stages.revise.signs import PERIOD, RESIDUAL_REACH, SIGNS, TRAIN_REACH, signs_of
from tests.stages.cases import (
    decomposition_of,
    noisy,
    residual_of,
    revised,
    summed,
    train,
    wavelet,
)

WAVES = [3 * wavelet(0), 2 * wavelet(7)]
MIXED = np.sort(np.append(train(1_270, 850, seed=1), train(1_900, 1_300, seed=2)))


def test_each_sign_has_a_weight():
    assert tuple(WEIGHTS) == SIGNS.names


def test_the_signs_are_what_they_are_said_to_be():
    trains = [train(), MIXED]
    signal = noisy(summed([*WAVES, wavelet(3)], [*trains, train(500, 9_000, 16_000)]))
    own = decomposition_of(signal, WAVES, trains)
    own.looks[0].support, own.looks[1].support = 30.0, 5.0
    evidence = weigh(own, revised(own), own.pulses(own.start, own.decoded))
    signs = signs_of(own, evidence)
    for given, found in zip(evidence, signs, strict=True):
        middle = int((given["position"] // PERIOD + 0.5) * PERIOD)
        around = own.train(own.looks[given["look"]].track)
        around = around[np.abs(around["position"] - middle) < TRAIN_REACH]
        left = residual_of(own)[0, max(middle - RESIDUAL_REACH, 0) : middle + RESIDUAL_REACH]
        expected = (
            *(1, np.log1p(given["clarity"]), np.log(max(given["power"], 1))),
            *(abs(np.log(given["gain"])), given["odd_before"] + given["odd_after"]),
            np.clip(1 - regularity(around), 0, 1.2),
            np.sqrt(crowding(around)),
            *(np.log(max(np.mean(left**2), 1)), 0.75 * given["look"]),
        )
        assert found.tolist() == pytest.approx(expected, abs=0.01)
    steady, mixed = (signs["irregularity"][evidence["look"] == look] for look in (0, 1))
    assert steady.max() < 0.1 and mixed.min() > 0.5
