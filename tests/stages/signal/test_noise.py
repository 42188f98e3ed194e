import numpy as np
import pytest

from stages.signal.band import HighPass
from stages.signal.noise import (
    BLOCK,
    BLOCKS,
    QUANTILE,
    QUANTILE_OF_NOISE,
    SPAN,
    loudness,
    noise_levels,
    span_powers,
)
from tests.stages.cases import drawn, wavelet

SPANS = 20


def noise(channels=1):
    white = np.random.default_rng(0).standard_normal((channels, SPANS * SPAN))
    filtered = HighPass(channels, 1_000.0).push(white.astype(np.float32))
    return filtered / filtered.std()


def levels_of(signal, usable=True):
    usable = np.broadcast_to(usable, signal.shape).copy()
    return noise_levels(signal.astype(np.float32), usable, SPANS)


def test_a_spans_power_is_a_low_quantile_of_its_blocks():
    signal = noise(2) + drawn(wavelet(0, channels=2), range(100, 19_000, 170), SPANS * SPAN)
    blocks = signal.reshape(2, SPANS, SPAN)[..., : BLOCKS * BLOCK].reshape(2, SPANS, BLOCKS, BLOCK)
    expected = np.sort(np.square(blocks).mean(axis=3))[..., int(QUANTILE * BLOCKS)]
    powers = span_powers(signal.astype(np.float32), np.ones(signal.shape, bool), 0, SPANS)
    np.testing.assert_allclose(powers, expected / QUANTILE_OF_NOISE, rtol=1e-4)


def test_each_channel_has_its_own_level_in_any_unit():
    sizes = np.array([1e-9, 1.0, 3e7, 0.0])
    levels = levels_of(noise(4) * sizes[:, None])
    np.testing.assert_allclose(levels, sizes, rtol=0.05)


@pytest.mark.parametrize(("potentials", "tolerance"), [(40, 0.05), (400, 0.3)])
def test_potentials_hardly_raise_it(potentials, tolerance):
    positions = np.random.default_rng(1).uniform(0, SPANS * SPAN, potentials)
    signal = noise() + drawn(4 * wavelet(0), positions, SPANS * SPAN)
    assert signal.std() > 3
    assert levels_of(signal) == pytest.approx([1], abs=tolerance)


def test_only_usable_samples_count_and_too_few_give_no_level():
    samples = np.arange(SPANS * SPAN)
    early = samples % SPAN < SPAN // 2
    signal = noise() * np.where(early, 3, 1)
    assert levels_of(signal, early) == pytest.approx([3], rel=0.08)
    assert levels_of(noise(), samples < 3 * SPAN) == pytest.approx([1], 0.08)
    assert levels_of(signal, samples % SPAN < 100) == [0]


def test_loudness_counts_and_sums_what_is_usable_and_beyond_a_level():
    signal, scale = noise(3), np.array([1, 2, 0], np.float32)
    usable = np.random.default_rng(2).random(signal.shape) < 0.8
    over = np.maximum(np.square(signal * scale[:, None]) - 9, 0)[:, 7:5_003] * usable[:, 7:5_003]
    most, energy = loudness(signal, usable, scale, (7, 5_003), 3)
    assert most == np.count_nonzero(over[1]) and energy == pytest.approx(over.sum(), rel=1e-4)
