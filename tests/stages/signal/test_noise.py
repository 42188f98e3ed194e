import numpy as np
import pytest

from stages.signal.noise import CUT, CUT_BIAS, noise_levels
from tests.stages.cases import wavelet

SAMPLES = 5_000


def levels(signal, sound=None):
    sound = np.ones(SAMPLES, bool) if sound is None else sound
    return noise_levels(np.atleast_2d(signal).astype(np.float32), sound)


def noise(*channels):
    return np.random.default_rng(0).standard_normal((*channels, SAMPLES))


def test_each_channel_has_its_own_level_in_any_unit():
    sizes = np.array([1e-9, 1.0, 3e7, 0.0])
    np.testing.assert_allclose(levels(noise(4) * sizes[:, None]), sizes, rtol=0.04)


@pytest.mark.parametrize(("potentials", "tolerance"), [(10, 0.05), (100, 0.3)])
def test_potentials_hardly_raise_it_and_it_solves_the_implicit_equation(potentials, tolerance):
    positions = np.random.default_rng(1).uniform(0, 4 * SAMPLES, potentials)
    signal = noise() + sum(3 * wavelet(0, position, SAMPLES)[0] for position in positions)
    (level,) = levels(signal)
    assert signal.std() > 3 and level == pytest.approx(1, abs=tolerance)
    quiet = signal[np.abs(signal) < CUT * level]
    assert level == pytest.approx(np.sqrt(np.mean(quiet**2)) / CUT_BIAS, rel=0.01)


def test_only_sound_samples_count_and_too_few_give_no_level():
    signal = noise() * np.where(np.arange(SAMPLES) < 2_000, 1, 2)
    assert levels(signal, np.arange(SAMPLES) < 2_000) == pytest.approx([1], abs=0.06)
    assert levels(signal, np.arange(SAMPLES) < 20) == [0]
