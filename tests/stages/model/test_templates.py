from itertools import product

import numpy as np
import pytest

from stages.model.overlaps import CENTRE, REACH, likeness, overlap_row
from stages.model.rhythm import REFRACTORY
from stages.model.templates import FRINGE, LEAD, VARIANCE, adjust, correlate, correlation_scratch
from stages.signal.sampling import PHASES
from tests.stages.cases import decomposition_of, placed, pulses, residual_of, shape_of, wavelet

SAMPLES, MIDDLE = 600, 300
STEPS = np.arange(-REACH, REACH + 1)
FRINGE_ERROR = np.sqrt(2 * FRINGE[0])  # of a product with a core, in place of the whole template


def holding(waves, trains=None, **options):
    return decomposition_of(np.zeros((len(waves[0]), SAMPLES)), waves, trains, **options)


def overlaps(own, one, other):
    return own.overlaps.rows[overlap_row(own.templates, own.overlaps, one, other), CENTRE + STEPS]


def slowly(one, other, channels=1):
    moved = [wavelet(other, MIDDLE + step / PHASES, SAMPLES, channels) for step in STEPS]
    return np.einsum("ct,dct->d", wavelet(one, MIDDLE, SAMPLES, channels), moved)


def test_a_look_has_its_own_channels_and_length():
    long = wavelet(0) + wavelet(0, LEAD + 60)
    waves = [placed(wavelet(1), [0.5, 0, 1, 0]), placed(long, [0, 0, 0, 1])]
    templates = holding(waves).templates
    looks = templates.looks[:2]
    assert looks["width"].tolist() == [2, 1]
    assert templates.channels[0, :2].tolist() == [2, 0] and templates.channels[1, 0] == 3
    np.testing.assert_allclose(looks["energy"], np.square(waves).sum(axis=(1, 2)), rtol=1e-4)
    np.testing.assert_allclose(looks["peak"], np.abs(waves).max(axis=(1, 2)), rtol=1e-4)
    assert looks["end"][0] - looks["first"][0] <= 56 and looks["end"][1] > LEAD + 75


@pytest.mark.parametrize("offset", [0, 0.1, 0.25, 1.6, 5.99])
def test_a_pulse_is_subtracted_at_any_real_position(offset):
    own = holding([wavelet(1, channels=2)], [[MIDDLE + offset]])
    np.testing.assert_allclose(residual_of(own), -wavelet(1, MIDDLE + offset, SAMPLES, 2), atol=0.1)


def test_variability_is_spread_over_where_a_template_is_large():
    templates = holding([wavelet(0, channels=2)], variability=0.02).templates
    added = templates.shapes[0, :, VARIANCE]
    assert added.sum() == pytest.approx(0.02 * templates.looks["energy"][0], rel=1e-3)
    assert added[:, LEAD - 10 : LEAD + 10].sum() > 0.95 * added.sum()


def test_correlation_is_the_product_with_the_template_at_each_step():
    signal = np.random.default_rng(0).standard_normal((2, SAMPLES)).astype(np.float32)
    found, templates = (
        np.zeros(56 * PHASES, np.float32),
        holding([wavelet(1, channels=2)]).templates,
    )
    correlate(signal, MIDDLE, templates, 0, correlation_scratch(56), found)
    moved = [wavelet(1, MIDDLE + step / PHASES, SAMPLES, 2) for step in range(len(found))]
    fringes = 2 * 2 * (FRINGE[0] * templates.looks["energy"][0] + FRINGE[1])  # that are left out
    np.testing.assert_allclose(found, np.einsum("ct,dct->d", signal, moved), atol=3 * fringes**0.5)
    assert np.corrcoef(found, np.einsum("ct,dct->d", signal, moved))[0, 1] > 0.999


@pytest.mark.parametrize("channels", [1, 3])
def test_overlaps_are_the_products_at_each_lag_and_keep_a_unit_from_itself(channels):
    own = holding([wavelet(unit, channels=channels) for unit in range(3)])
    energies = own.templates.looks["energy"]
    for one, other in product(range(3), repeat=2):
        errors = overlaps(own, one, other) - slowly(one, other, channels)
        refractory = (np.abs(STEPS) < REFRACTORY * PHASES) & (one == other)
        assert np.abs(errors[~refractory]).max() < FRINGE_ERROR * energies.max()
        assert (errors[refractory] > 2 * energies[one]).all()


def test_overlaps_follow_a_change_of_shape():
    own = holding([wavelet(0), wavelet(1)])
    overlaps(own, 0, 1)
    own.reshape(own.looks[1], shape_of(wavelet(4)))
    energy = own.templates.looks["energy"].max()
    np.testing.assert_allclose(overlaps(own, 0, 1), slowly(0, 4), atol=FRINGE_ERROR * energy)
    np.testing.assert_allclose(overlaps(own, 1, 0), slowly(4, 0), atol=FRINGE_ERROR * energy)


def test_likeness_finds_the_lag_and_is_none_without_a_shared_channel():
    waves = [wavelet(0), 2 * wavelet(0, LEAD + 3.25)]
    own = holding([*(placed(wave, [1, 0]) for wave in waves), placed(waves[0], [0, 1])])
    assert likeness(own.templates, own.overlaps, 0, 1) == pytest.approx((1, -3.25), abs=0.01)
    assert likeness(own.templates, own.overlaps, 0, 2) == (0, 0)


@pytest.mark.parametrize("move", [0.0, 0.1, 0.3, -0.3, 0.7])
def test_adjusting_a_pulse_equals_drawing_it_anew(move):
    waves, position = [wavelet(1, channels=2)], MIDDLE + 0.5 + move
    own, expected = holding(waves, [[MIDDLE + 0.5]]), holding(waves)
    expected.replace(pulses(0, []), pulses(0, [position], 1.3))
    planes, (pulse,) = (own.scene.residual, own.scene.variance), own.pulses(0, SAMPLES)
    adjust(planes, own.signal.origin, own.templates, pulse, position, 1.3)
    np.testing.assert_allclose(own.scene.residual, expected.scene.residual, atol=1e-4)
    np.testing.assert_allclose(own.scene.variance, expected.scene.variance, atol=1e-4)
