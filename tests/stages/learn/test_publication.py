import numpy as np
import pytest

from stages.learn import judge
from stages.learn.publication import is_motor_unit, is_untrusted
from stages.learn.satellites import lock_to_unit
from stages.model.tracks import STIMULUS
from stages.revise.confidence import mean_trust
from tests.stages.cases import (
    decoder_of,
    decomposition_of,
    drawn,
    explained,
    noisy,
    placed,
    pulses,
    train,
    wavelet,
)

TRAIN = train()
RANDOM = np.cumsum(100 + np.random.default_rng(1).exponential(900, 22))


def qualifies(own, slot=0):
    look = own.looks[slot]
    look.support = judge.support(decoder_of(own), look)
    return is_motor_unit(own, look.track, 0)


@pytest.mark.parametrize(
    ("size", "positions", "expected"),
    [
        (0.6, TRAIN, True),
        (0.6, RANDOM, False),
        (0.6, TRAIN[:4], False),
        (0.1, TRAIN, False),
        (8, [3_000, 21_000], True),
        (8, [3_000], False),
    ],
    ids=["small and regular", "small and random", "small and few", "faint", "striking", "once"],
)
def test_a_unit_needs_a_rhythm_or_an_unmistakable_shape(size, positions, expected):
    assert qualifies(explained([size * wavelet(2)], [positions], published=False)) == expected


def test_a_satellite_is_no_unit_but_its_host_is():
    own = explained([3 * wavelet(2), wavelet(5)], [TRAIN, TRAIN + 150], published=False)
    assert qualifies(own, 0) and not qualifies(own, 1)


def test_neither_is_common_noise_nor_a_stimulus():
    assert not qualifies(explained([placed(wavelet(2), [1] * 8)], [TRAIN], published=False))
    own = explained([3 * wavelet(2)], [TRAIN], published=False)
    own.tracks[0].withheld = STIMULUS
    assert not qualifies(own)


def test_a_clear_shape_needs_no_rhythm_once_it_has_often_been_seen():
    loose = np.cumsum(np.random.default_rng(2).uniform(1_000, 3_600, 12))
    assert qualifies(explained([3 * wavelet(2)], [loose], published=False))
    assert not qualifies(explained([3 * wavelet(2)], [loose[:3]], published=False))


@pytest.mark.parametrize("lag", [-150, 150])
def test_of_two_parts_that_are_as_large_the_slower_is_the_main_one(lag):
    slow, sharp = (wave * 120 / np.linalg.norm(wave) for wave in (wavelet(-1), wavelet(7)))
    own = explained([slow, 1.1 * sharp], [TRAIN, TRAIN + lag], published=False)
    assert qualifies(own, 0) and not qualifies(own, 1)
    own.tracks[1].number = 1  # it was seen first, and gives way until it has finals
    assert qualifies(own, 0)
    own.tracks[0].number = 2
    assert lock_to_unit(own, own.tracks[1]) and not lock_to_unit(own, own.tracks[0])
    own.tracks[0].number, own.tracks[1].anchored = 0, True
    assert not qualifies(own, 0)


def test_a_weak_track_needs_more_trust_once_it_has_been_passed_over():
    own = explained([0.3 * wavelet(2)], [train(cv=0.2)], published=False)
    (track,), own.looks[0].support = own.tracks, 8.0
    assert 0.9 < mean_trust(own, own.train(track)) < 0.97
    assert not is_untrusted(own, track, 0) and is_untrusted(own, track, 10_000)
    own.looks[0].support = 30.0
    assert not is_untrusted(own, track, 10_000)


@pytest.mark.parametrize(("gain_sd", "expected"), [(0.02, True), (0.3, False)])
def test_a_rare_striking_shape_of_one_size_is_a_unit_though_it_gains_little(gain_sd, expected):
    positions = np.array([2_000, 4_500, 13_000, 16_000, 16_900, 27_000])
    gains = np.exp(gain_sd * np.array([1, -1, 1.5, 0, -1.5, 0]))
    own = decomposition_of(noisy(drawn(5 * wavelet(2), positions, gains=gains)), [5 * wavelet(2)])
    own.replace(pulses(0, []), pulses(0, positions, gains))
    own.tracks[0].number, own.looks[0].support = 0, 16.0
    assert is_motor_unit(own, own.tracks[0], 20_000) == expected
