"""What scripts/setup says on a machine that lacks something. .ci/run covers one that has it all."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"
BASICS = ["bash", "cat", "cksum", "dirname", "mkdir", "rm", "tr", "uname"]

needs_wheels = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64") or sys.version_info >= (3, 14),
    reason="there are no ROS wheels for this machine",
)


@pytest.fixture
def refusal(tmp_path):
    """Run a copy of the script with only the basic tools on the PATH, and return what it said as it failed."""
    shutil.copytree(SCRIPTS, tmp_path / "scripts")
    (tmp_path / "bin").mkdir()
    for tool in BASICS:
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))

    def run(**variables):
        base = {"PATH": str(tmp_path / "bin"), "HOME": str(tmp_path), "PYTHON": os.path.realpath(sys.executable)}
        result = subprocess.run([tmp_path / "scripts/setup"], env=base | variables, capture_output=True, text=True)
        assert result.returncode == 1, result.stderr
        return result.stderr

    return run


@needs_wheels
def test_missing_tools_are_named_with_the_command_that_installs_them(refusal):
    assert "sudo apt install cmake make g++" in refusal()


@needs_wheels
def test_a_missing_python_is_too(refusal):
    assert "sudo apt install python3 " in refusal(PYTHON="absent")


def test_a_sourced_ros_is_chosen_and_must_be_complete(refusal):
    said = refusal(ROS_DISTRO="humble", AMENT_PREFIX_PATH="/absent", PYTHON="absent")
    assert "the sourced ROS 2 humble" in said and "rosdep install" in said


def test_an_unknown_release_is_refused(refusal):
    assert "must be sourced, jazzy or kilted, not noetic" in refusal(TDLOC_ROS="noetic")
