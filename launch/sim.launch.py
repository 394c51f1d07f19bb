"""A simulated car and the localizer, by default in the paper's hall. Takes localizer.launch.py's arguments too.

ros2 launch tdloc_ros sim.launch.py rviz:=true
ros2 launch tdloc_ros sim.launch.py namespace:=car2 trajectory:=circle
"""

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetLaunchConfiguration,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from tdloc_ros.nodes.launch import full_name, localizer_parameters, remappings, simulator_parameters
from tdloc_ros.sim.settings import SimSettings

SHARE = get_package_share_path("tdloc_ros")


def generate_launch_description() -> LaunchDescription:
    trajectories = SimSettings.specs()["trajectory"].allowed
    actions = [
        DeclareLaunchArgument("sim_params", default_value="", description="A file like config/simulator.yaml"),
        DeclareLaunchArgument("trajectory", default_value="", description=f"How the car moves: {trajectories}"),
        OpaqueFunction(function=prepare),
        IncludeLaunchDescription(PythonLaunchDescriptionSource(str(SHARE / "launch" / "localizer.launch.py"))),
        OpaqueFunction(function=start_simulator),
    ]
    return LaunchDescription([GroupAction(actions)])  # so that a second car does not inherit this one's beacons


def prepare(context: LaunchContext) -> list[Action]:
    """Errors must come before the first process: launch would leave one that it has only begun to start running."""
    arguments = context.launch_configurations
    of_localizer = localizer_parameters(arguments, default_beacons=SHARE / "config" / "hall.csv")
    simulator_parameters(arguments, of_localizer)
    return [SetLaunchConfiguration("beacons", str(of_localizer["beacons_file"]))]


def start_simulator(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    simulator = Node(
        package="tdloc_ros",
        executable="simulator",
        name="simulator",
        namespace=full_name(arguments),
        parameters=[simulator_parameters(arguments, localizer_parameters(arguments))],
        remappings=remappings(arguments),
        output="screen",
    )
    return [simulator]
