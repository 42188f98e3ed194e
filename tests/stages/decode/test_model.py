from itertools import product

import numpy as np
import pytest

from stages.decode.model import correlate, place
from stages.decode.problem import correlation_scratch
from stages.grid import LEAD, PHASES, REACH
from tests.stages.cases import FIRST, SAMPLES, model_of, superpose, wavelet


@pytest.mark.parametrize("channels", [1, 3])
def test_the_tables_agree_with_the_continuous_shapes(channels):
    model = model_of(3, channels, variability=0.02)
    for unit, phase in product(range(3), range(PHASES)):
        expected = wavelet(unit, LEAD * PHASES + phase, channels=channels)
        np.testing.assert_allclose(model.shifted[unit, phase], expected, atol=0.05)
        assert model.energy[unit] == pytest.approx(np.square(expected).sum(), rel=1e-4)
    lags = range(-REACH, REACH + 1)
    moved = np.array([[superpose([(unit, lag)], channels) for lag in lags] for unit in range(3)])
    expected = 2 * np.einsum("uct,vdct->uvd", moved[:, REACH], moved)
    np.testing.assert_allclose(model.overlap, expected, atol=0.005 * model.energy.max())


def test_variability_is_spread_over_where_a_template_is_large():
    model = model_of(2, 2, variability=0.02)
    np.testing.assert_allclose(model.spread.sum(axis=(1, 2)), 0.02 * model.energy, rtol=1e-3)
    assert model.spread[..., LEAD - 10 : LEAD + 10].sum() > 0.95 * model.spread.sum()


@pytest.mark.parametrize("step", [0, 1, 6, 23])
def test_a_template_is_placed_between_samples(step):
    signal = np.zeros((2, SAMPLES), np.float32)
    place(signal, model_of(2, 2).shifted, 1, FIRST * PHASES + step, -1.0)
    np.testing.assert_allclose(signal, -superpose([(1, step)], 2), atol=0.05)


def test_correlation_is_the_product_with_the_template_at_each_step():
    signal = np.random.default_rng(0).standard_normal((2, SAMPLES)).astype(np.float32)
    found = np.zeros(30 * PHASES, np.float32)
    correlate(signal, FIRST, 30, model_of(2, 2).shifted[1, 0], correlation_scratch(), found)
    expected = [np.sum(signal * superpose([(1, step)], 2)) for step in range(len(found))]
    np.testing.assert_allclose(found, expected, atol=0.3)
