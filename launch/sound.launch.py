"""A sound card and the localizer. Takes localizer.launch.py's arguments too.

ros2 launch tdloc_ros sound.launch.py beacons:=reflectors.csv
ros2 launch tdloc_ros sound.launch.py beacons:=microphones.csv channels:=5 template:=pulse.wav card:=UMC
"""

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from tdloc_ros.nodes.launch import full_name, localizer_parameters
from tdloc_ros.nodes.sound.launch import sound_parameters

SHARE = get_package_share_path("tdloc_ros")
ARGUMENTS = [
    ("card", "", "Part of the sound card's name; the system's default if empty"),
    ("channels", "", "1 to play the pulse and hear its echoes; else the number of fixed microphones"),
    ("template", "", "A WAV file of the pulse, in place of the default chirp"),
    ("sample_rate", "", "The card's rate in Hz, if there is no template"),
    ("ping_rate", "", "Pulses a second"),
    ("volume", "", "The pulse's peak, as a share of full scale"),
]


def generate_launch_description() -> LaunchDescription:
    actions = [
        *(DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in ARGUMENTS),
        OpaqueFunction(function=check),
        IncludeLaunchDescription(PythonLaunchDescriptionSource(str(SHARE / "launch" / "localizer.launch.py"))),
        OpaqueFunction(function=start_sound),
    ]
    return LaunchDescription([GroupAction(actions)])


def check(context: LaunchContext) -> list[Action]:
    """Errors must come before the first process: launch would leave one that it has only begun to start running."""
    arguments = context.launch_configurations
    sound_parameters(arguments, localizer_parameters(arguments))
    return []


def start_sound(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    sound = Node(
        package="tdloc_ros",
        executable="sound",
        name="sound",
        namespace=full_name(arguments),
        parameters=[sound_parameters(arguments, localizer_parameters(arguments))],
        output="screen",
    )
    return [sound]
