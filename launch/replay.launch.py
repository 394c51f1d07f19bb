"""Play a bag's pings and wheel odometry to a new localizer. Takes localizer.launch.py's arguments too.

ros2 launch tdloc_ros replay.launch.py rviz:=true loop:=true
ros2 launch tdloc_ros replay.launch.py bag:=run1 params:=site/params.yaml rate:=2
"""

from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetLaunchConfiguration,
    Shutdown,
    TimerAction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource

from tdloc_ros.nodes._launch import localizer_parameters, play_command, switch

SHARE = get_package_share_path("tdloc_ros")
SAMPLE = SHARE / "resource" / "sample_bag"


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", default_value=str(SAMPLE), description="The bag's folder or file"),
            DeclareLaunchArgument("rate", default_value="1.0", description="2 plays twice as fast"),
            DeclareLaunchArgument("loop", default_value="false", description="true to play it again and again"),
            SetLaunchConfiguration("use_sim_time", "true"),
            OpaqueFunction(function=prepare),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(SHARE / "launch" / "localizer.launch.py"))),
            OpaqueFunction(function=start_player),
        ]
    )


def prepare(context: LaunchContext) -> list[Action]:
    """Errors must come before the first process: launch would leave one that it has only begun to start running."""
    arguments = context.launch_configurations
    play_command(arguments)
    hall = SHARE / "config" / "hall.csv" if Path(arguments["bag"]).resolve() == SAMPLE.resolve() else None
    return [SetLaunchConfiguration("beacons", str(localizer_parameters(arguments, hall)["beacons_file"]))]


def start_player(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    # rviz stays open on the finished run. Otherwise all ends, once the last ping has been answered.
    ending = [] if switch(arguments, "rviz") else [TimerAction(period=1.0, actions=[Shutdown(reason="the bag ended")])]
    return [ExecuteProcess(cmd=play_command(arguments), name="player", output="screen", on_exit=ending)]
