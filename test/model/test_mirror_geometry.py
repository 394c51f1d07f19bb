import numpy as np
import pytest

from tdloc_ros.model.mirror import find_mirror

WALL = np.array([[0.0, 1, 0], [3, 4, 2], [7, 8, 1]])  # over the line y = x + 1
POINT = np.array([4.0, 0, 0.5])


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_image_has_the_same_ranges(dimensions):
    mirror = find_mirror(WALL, dimensions, POINT)
    assert mirror.image(POINT) == pytest.approx([-1, 5, 0.5])
    assert mirror.turn(np.array([1.0, 0])) == pytest.approx([0, 1])


def test_the_normal_faces_the_side_if_that_tells_them_apart():
    assert find_mirror(WALL, 2, POINT, "east").depth(POINT) == pytest.approx(5 / np.sqrt(2))
    assert find_mirror(WALL, 2, POINT, "north").depth(POINT) == pytest.approx(-5 / np.sqrt(2))
    assert [find_mirror(WALL, 3, POINT, side).sided for side in ("east", "above", "none")] == [True, False, False]
