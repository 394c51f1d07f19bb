import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import StaticFrames, from_angles, rotate, to_angles, to_matrix

LEVEL = (0, 0, 0, 1)


def test_angles_quaternions_and_matrices_agree_with_scipy():
    for angles in np.random.default_rng(2).uniform(-1.5, 1.5, (20, 3)) * (2, 1, 2):
        rotation, theirs = from_angles(*angles), Rotation.from_euler("xyz", angles)
        assert abs(theirs.as_quat() @ rotation) == pytest.approx(1)
        np.testing.assert_allclose(to_matrix(rotation), theirs.as_matrix(), atol=1e-12)
        np.testing.assert_allclose(to_angles(3 * np.array(rotation)), angles, atol=1e-9)


def test_a_chain_through_a_common_ancestor_agrees_with_matrices():
    rng, frames, poses = np.random.default_rng(3), StaticFrames(), {"root": np.eye(4)}
    for parent, child in [("root", "hull"), ("hull", "base_link"), ("hull", "mast"), ("mast", "head"), ("head", "imu")]:
        link, angles = np.eye(4), rng.uniform(-3, 3, 3)
        link[:3, :3], link[:3, 3] = Rotation.from_euler("xyz", angles).as_matrix(), rng.normal(size=3)
        frames.add(f"/{parent}", child, link[:3, 3], from_angles(*angles))
        poses[child] = poses[parent] @ link
    for frame, pose in poses.items():
        mount, expected = frames.mount(frame), np.linalg.inv(poses["base_link"]) @ pose
        np.testing.assert_allclose(mount.position, expected[:3, 3], atol=1e-12)
        np.testing.assert_allclose(rotate(mount.orientation, (1, 2, 3)), expected[:3, :3] @ [1, 2, 3], atol=1e-12)


def test_a_new_link_replaces_the_old_and_a_loop_joins_nothing():
    frames = StaticFrames()
    frames.add("base_link", "sonar", (1, 0, 0), LEVEL)
    frames.add("base_link", "sonar", (2, 0, 0), LEVEL)
    frames.add("a", "b", (0, 0, 0), LEVEL)
    frames.add("b", "a", (0, 0, 0), LEVEL)
    assert frames.mount("sonar").position == (2, 0, 0)
    assert (frames.mount("a"), frames.mount("unknown"), frames.mount("sonar", "car2/base_link")) == (None, None, None)


@pytest.mark.parametrize(
    ("child", "translation", "rotation"),
    [
        ("a", (math.nan, 0, 0), LEVEL),
        ("a", (1e308, 0, 0), LEVEL),
        ("a", (0, 0, 0), (0, 0, 0, 0)),
        ("base_link", (0, 0, 0), LEVEL),
    ],
)
def test_a_broken_link_is_refused(child, translation, rotation):
    with pytest.raises(InputError, match="static transform"):
        StaticFrames().add("base_link", child, translation, rotation)
