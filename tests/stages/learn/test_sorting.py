import numpy as np
import pytest

from stages.learn.sorting import sort_in_two


@pytest.mark.parametrize("seed", range(5))
def test_the_features_are_the_principal_components(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(40, 3)) * (9, 5, 3) @ rng.normal(size=(3, 50))
    rows, features = (rows + rng.normal(size=rows.shape)).astype(np.float32), np.zeros((4, 40))
    scores, sizes, _ = np.linalg.svd(rows)
    sort_in_two(rows, features)
    expected = np.abs(scores[:, :3] * sizes[:3]).T
    np.testing.assert_allclose(np.abs(features[1:]), expected, atol=0.01 * sizes[2])


def test_two_clouds_are_parted_and_their_distance_is_in_sds():
    rng, truth = np.random.default_rng(0), np.arange(90) % 3 == 0
    features = (rng.normal(0, 5, 90) + 50 * truth)[None]
    (group,), (distance,) = sort_in_two(np.zeros((90, 8), np.float32), features)
    np.testing.assert_array_equal(group, truth)
    assert distance == pytest.approx(10, rel=0.15)


def test_discharges_that_are_all_the_same_make_one_group():
    groups, distances = sort_in_two(np.zeros((20, 8), np.float32), np.zeros((3, 20)))
    assert not groups.any() and not distances.any()
