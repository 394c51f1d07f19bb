import numpy as np
import pytest

from tdloc_ros.numerics.batch import Prior
from tdloc_ros.numerics.differentiate import differentiate
from tdloc_ros.numerics.multilateration import multilaterate, predict_ranges


def scene(dimensions, count=300, heard=9):
    rng = np.random.default_rng(dimensions)
    anchors, points = rng.uniform(0, 10, (count, heard, 3)), rng.uniform(1, 9, (count, 3))
    return anchors, points, np.linalg.norm(points[:, None] - anchors, axis=-1) + rng.normal(0, 0.01, (count, heard))


def test_the_jacobian_of_a_range():
    anchors, points = np.array([[1.0, 2, 3], [-4, 0, 1]]), np.array([[0.5, -1, 2, 0.3]] * 2)
    numerical = differentiate(lambda at: predict_ranges(at, anchors)[0], points)
    assert predict_ranges(points, anchors)[1] == pytest.approx(numerical, abs=1e-7)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_points_are_placed_honestly_despite_wrong_and_absent_ranges(dimensions):
    anchors, points, ranges = scene(dimensions)
    ranges[:, 0] += 2.0
    ranges[::2, 1] = anchors[::2, 1] = np.nan
    placed = multilaterate(anchors, ranges, 0.01, dimensions=dimensions, height=points[:, 2] * (dimensions == 2))
    error = placed.point[:, :3] - points
    assert np.mean(np.linalg.norm(error, axis=1) < 0.1) > 0.98
    assert 0.3 < np.median(error[:, 0] ** 2 / placed.covariance[:, 0, 0]) < 0.7  # χ² has a median of 0.45
    assert np.median(placed.error[:, 0]) == pytest.approx(200, abs=1)


def test_level_anchors_leave_a_mirror_image_that_fits_alike():
    anchors = np.array([[0.0, 0, 3], [8, 0, 3], [8, 6, 3], [0, 6, 3]])
    placed = multilaterate(anchors, np.linalg.norm(anchors - [2, 3, 1], axis=1)[None], 0.01, dimensions=3)
    assert sorted([placed.point[0, 2], placed.mirror[0, 2]]) == pytest.approx([1, 5], abs=1e-3)
    assert placed.mirror_cost == pytest.approx(placed.cost, abs=0.01)


def test_a_prior_frees_the_offset():
    anchors, points, ranges = scene(3, count=20, heard=30)
    placed = multilaterate(anchors, ranges + 0.4, 0.01, dimensions=3, prior=Prior(0.0, np.array([np.inf] * 3 + [1.0])))
    assert placed.point == pytest.approx(np.column_stack([points, np.full(20, 0.4)]), abs=0.03)
