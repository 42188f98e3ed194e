from itertools import compress, pairwise, product

import numpy as np
import pytest

from stages.grid import LEAD, PHASES
from stages.revise.scheduling import CORE, most_useful, occurrence, occurrences
from tests.stages.cases import FIRST, model_of, superpose, wavelet


def core(signal):
    return signal.astype(np.float32)[:, LEAD - CORE : LEAD + CORE]


@pytest.mark.parametrize("scale", [-1.0, 0.4, 1.0, 2.5])
@pytest.mark.parametrize("noise", [0.0, 2.0])
def test_occurrence_is_the_papers_formula(scale, noise):
    shape = wavelet(0, channels=2)
    data = core(scale * shape + np.random.default_rng(0).normal(0, noise, shape.shape))
    template = core(shape)
    factor = np.sum(data * template) / np.sum(template**2)
    error = data - factor * template
    beta = 0 if factor < 0 else factor if factor <= 1 else 1 / factor
    expected = beta * np.sqrt(1 - np.sum(error**2) / np.sum(data**2))
    assert occurrence(data, template) == pytest.approx(expected, abs=1e-4)


def test_a_superposed_pulse_is_seen_once_its_partner_is_subtracted():
    truth = [(0, 40), (2, 64), (1, 900)]
    signal, shifted = superpose(truth).astype(np.float32), model_of(3).shifted
    units, positions = np.array([0, 2, 1, 1]), FIRST * PHASES + np.array([40, 64, 900, 1_500])
    together = occurrences(signal, shifted, np.array([0, 0, 1, 2]), units, positions)
    apart = occurrences(signal, shifted, np.arange(4), units, positions)
    np.testing.assert_allclose(together, np.maximum(apart, [0.5, 0.5, 1, 0]), atol=0.01)
    assert apart[0] < 0.3 and apart[3] == 0


@pytest.mark.parametrize("count", [0, 1, 5, 10])
def test_the_schedule_is_the_best_of_all_subsets(count):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        positions = np.sort(rng.integers(0, 100, count))
        probabilities, spacing = rng.random(count), rng.uniform(5, 30, count)
        subsets = [list(compress(range(count), mask)) for mask in product([0, 1], repeat=count)]
        valid = [
            subset
            for subset in subsets
            if all(positions[k] - positions[j] >= spacing[k] for j, k in pairwise(subset))
        ]
        best = max(valid, key=lambda subset: probabilities[subset].sum())
        assert np.flatnonzero(most_useful(positions, probabilities, spacing)).tolist() == best
