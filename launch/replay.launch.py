"""Play a bag's inputs to a new localizer. Takes localizer.launch.py's arguments too.

ros2 launch tdloc_ros replay.launch.py rviz:=true loop:=true
ros2 launch tdloc_ros replay.launch.py bag:=run1 params:=site/params.yaml rate:=2
"""

from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetLaunchConfiguration,
    Shutdown,
    TimerAction,
)
from launch.events.process import ProcessExited
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from tdloc_ros.nodes.bridge.launch import REPLAY
from tdloc_ros.nodes.launch import (
    full_name,
    localizer_parameters,
    player_parameters,
    remappings,
    replay_ends_the_launch,
)

SHARE = get_package_share_path("tdloc_ros")
SAMPLE = SHARE / "resource" / "sample_bag"


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", default_value=str(SAMPLE), description="The bag's folder or file"),
            DeclareLaunchArgument("rate", default_value="1.0", description="2 plays twice as fast"),
            DeclareLaunchArgument("loop", default_value="false", description="true to play it again and again"),
            SetLaunchConfiguration("use_sim_time", "true"),
            SetLaunchConfiguration(REPLAY, "true"),
            OpaqueFunction(function=prepare),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(SHARE / "launch" / "localizer.launch.py"))),
            OpaqueFunction(function=start_player),
        ]
    )


def prepare(context: LaunchContext) -> list[Action]:
    """Errors must come before the first process: launch would leave one that it has only begun to start running."""
    arguments = context.launch_configurations
    player_parameters(arguments)
    hall = SHARE / "config" / "hall.csv" if Path(arguments["bag"]).resolve() == SAMPLE.resolve() else None
    return [SetLaunchConfiguration("beacons", str(localizer_parameters(arguments, hall)["beacons_file"]))]


def start_player(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    player = Node(
        package="tdloc_ros",
        executable="player",
        name="player",
        namespace=full_name(arguments),
        parameters=[player_parameters(arguments)],
        remappings=remappings(arguments),
        output="screen",
        on_exit=finish,
    )
    return [player]


def finish(event: ProcessExited, context: LaunchContext) -> list[Action]:
    """The pause is for a recorder, to take the last answers."""
    if context.is_shutdown or not replay_ends_the_launch(context.launch_configurations, event.returncode):
        return []
    return [TimerAction(period=1.0, actions=[Shutdown(reason="the bag ended")])]
