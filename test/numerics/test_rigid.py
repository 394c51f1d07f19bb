import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tdloc_ros.numerics.rigid import align_points

POINTS = np.random.default_rng(0).normal(size=(8, 3))
TURNED = Rotation.from_rotvec([0.3, -2, 1]).apply(POINTS) + np.array([5, 6, 7])


def test_a_point_with_no_weight_does_not_pull():
    targets = np.vstack([[99, 99, 99], TURNED[1:]])
    assert align_points(POINTS, targets, np.r_[0, np.ones(7)]).apply(POINTS) == pytest.approx(TURNED)


def test_a_mirror_image_is_taken_only_where_allowed():
    image = TURNED * [1, -1, 1]
    assert not align_points(POINTS, image).mirrored
    assert align_points(POINTS, TURNED, mirror=True).mirrored
    assert align_points(POINTS, image, mirror=None).apply(POINTS) == pytest.approx(image)
