"""The launch files under launch itself. test_processes.py makes the same checks where that is missing."""

import subprocess

import pytest

launch_pytest = pytest.importorskip("launch_pytest")

from ament_index_python.packages import get_package_share_path  # noqa: E402
from launch import LaunchDescription  # noqa: E402
from launch.actions import IncludeLaunchDescription  # noqa: E402
from launch.launch_description_sources import PythonLaunchDescriptionSource  # noqa: E402


def include(name, arguments):
    source = PythonLaunchDescriptionSource(str(get_package_share_path("tdloc_ros") / "launch" / name))
    included = IncludeLaunchDescription(source, launch_arguments=arguments.items())
    return LaunchDescription([included, launch_pytest.actions.ReadyToTest()])


@launch_pytest.fixture
def sim(sim_arguments):
    return include("sim.launch.py", sim_arguments)


@launch_pytest.fixture
def car(car_arguments):
    return include("localizer.launch.py", car_arguments)


@pytest.mark.launch(fixture=sim)
def test_the_simulated_car_is_localized(check_sim):
    check_sim("/tf")


@pytest.mark.launch(fixture=car)
def test_a_parameter_file_is_enough_in_any_namespace_and_folder(check_car):
    check_car()


@pytest.mark.parametrize(
    ("argument", "status", "words"), [("rate:=10", 0, "took every message"), ("namespace:=car2", 1, "Give namespace")]
)
def test_replay_ends_with_the_players_status(argument, status, words):
    command = ["ros2", "launch", "tdloc_ros", "replay.launch.py", argument]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)
    assert result.returncode == status and words in result.stdout
