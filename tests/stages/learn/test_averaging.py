import numpy as np
import pytest

from stages.learn.averaging import propose_shape, shape_of
from tests.stages.cases import (
    decomposition_of,
    drawn,
    explained,
    likeness_of,
    noisy,
    placed,
    resembles,
    train,
    wavelet,
)

WAVE, TRAIN = 2 * wavelet(2), train()


def followed(signal, wave=WAVE, times=4):
    own = decomposition_of(signal, [wave], [TRAIN])
    for _ in range(times):
        own.reshape(own.looks[0], *propose_shape(own, own.looks[0], everywhere=True))
    return own.looks[0].shape


def test_a_template_follows_its_discharges():
    changed = WAVE + 0.7 * wavelet(6)
    assert not resembles(WAVE, changed)
    assert likeness_of(followed(noisy(drawn(changed, TRAIN))).template, changed)[0] > 0.995


def test_it_keeps_no_noise_and_spreads_to_the_channels_on_which_it_shows():
    shape = followed(noisy(drawn(placed(WAVE, [1, 0, 0.3]), TRAIN)), placed(WAVE, [1, 0, 0]))
    counts = np.count_nonzero(shape.template, axis=1)
    assert counts[1] == 0 and 15 < counts[2] <= counts[0] < 50


def test_unknown_potentials_on_top_of_a_few_discharges_do_not_get_into_it():
    signal = noisy(drawn(WAVE, TRAIN) + drawn(5 * wavelet(7), TRAIN[::8] + 5))
    assert likeness_of(followed(signal).template, WAVE)[0] > 0.995


def test_masked_samples_do_not_get_into_it():
    signal = noisy(drawn(WAVE, TRAIN))
    signal[0, TRAIN[::2, None].astype(int) + np.arange(-3, 3)] = np.nan
    assert likeness_of(followed(signal).template, WAVE) == pytest.approx((1, 1), abs=0.02)


def test_a_discharge_near_the_end_of_the_signal_leaves_it_finite():
    own = explained([WAVE], [TRAIN], int(TRAIN[-1]) + 40)
    own.scene.variance[:, own.signal.size :] = -0.0  # as putting a pulse back can leave it
    shape, size = propose_shape(own, own.looks[0], everywhere=True)
    assert all(np.isfinite(part).all() for part in (*shape, size))
    assert resembles(shape.template, WAVE)


def test_an_unsteady_unit_gets_a_larger_variability():
    shares = np.random.default_rng(1).normal(0, 0.6, len(TRAIN))
    steady = noisy(drawn(WAVE, TRAIN))
    unsteady = steady + drawn(wavelet(6), TRAIN, gains=shares)
    assert followed(unsteady).variability > 3 * followed(steady).variability


def test_a_look_that_has_not_fired_has_no_proposal():
    own = explained([WAVE], [[]])
    assert propose_shape(own, own.looks[0], everywhere=False) is None


@pytest.mark.parametrize("count", [1, 2, 7, 16])
def test_a_new_shape_is_made_of_medians(count):
    pieces = (WAVE + np.random.default_rng(count).normal(size=(count, 2, 160))).astype(np.float32)
    shape, median = shape_of(pieces), np.median(pieces, axis=0)
    np.testing.assert_allclose(shape.mean, median, atol=1e-5)
    error = (1 + 3 * np.median(np.square(pieces - median), axis=0)) / count
    np.testing.assert_allclose(shape.error, error, rtol=1e-4)
