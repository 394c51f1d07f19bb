"""The localizer, for the car.

ros2 launch tdloc_ros localizer.launch.py beacons:=site.csv
ros2 launch tdloc_ros localizer.launch.py params:=site/params.yaml wheel_odom:=odom record:=run1
ros2 launch tdloc_ros localizer.launch.py device:=dwm1001 port:=/dev/ttyACM0
"""

from pathlib import Path

from ament_index_python.packages import get_package_share_path
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch.logging import launch_config
from launch_ros.actions import Node

from tdloc_ros.files.streams import SENSORS
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.nodes.bridge.launch import bridge_parameters
from tdloc_ros.nodes.launch import (
    AS_ARGUMENTS,
    check_site,
    full_name,
    localizer_parameters,
    record_command,
    recorder_queues,
    remappings,
    switch,
)
from tdloc_ros.nodes.rviz import fitted_layout
from tdloc_ros.nodes.settings import NodeSettings

SHARE = get_package_share_path("tdloc_ros")
ARGUMENTS = [
    ("beacons", "", "The beacon table; it takes the place of the parameter file's beacons_file"),
    ("params", "", "A parameter file, such as config/localizer.yaml or the one from `tdloc calibrate`"),
    ("device", "", "Start the bridge for a ranging device: a preset such as marvelmind or dwm1001, or a preset file"),
    ("port", "", "The device's serial port, if it sends text"),
    ("topic", "", "The driver's topic of ranges, if its type does not show it"),
    ("tag", "", "Which of the device's tags is on this vehicle"),
    ("frame_id", "", "The tag's frame, to find its mount in TF"),
    ("id_field", "", "The path of the beacons' ids in the driver's message, such as ranges[].id"),
    ("range_field", "", "The path of its ranges; with topic, this needs no preset"),
    ("namespace", "", "The car's namespace; odom_frame and base_frame then default to NAMESPACE/odom and so on"),
    *((stream.topic, stream.topic, f"The topic of the {stream.what}, if there is one") for stream in SENSORS),
    *((name, "", NodeSettings.specs()[name].help) for name in AS_ARGUMENTS),
    ("use_sim_time", "", "true to follow /clock"),
    ("rviz", "false", "true to open rviz"),
    ("record", "false", "A new folder to record a bag in, or true for one named after the time"),
]


def generate_launch_description() -> LaunchDescription:
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in ARGUMENTS]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def start(context: LaunchContext) -> list[Action]:
    arguments = context.launch_configurations
    namespace, parameters = full_name(arguments), localizer_parameters(arguments)
    beacons = check_site(parameters)
    use_sim_time = bool(parameters.get("use_sim_time"))
    of_bridge = bridge_parameters(arguments, parameters)
    parameters.pop("range_speed", None)  # a calibration writes it beside the localizer's, for the bridge
    localizer = Node(
        package="tdloc_ros",
        executable="localizer",
        name="localizer",
        namespace=namespace,
        parameters=[parameters],
        remappings=remappings(arguments),
        output="screen",
    )
    actions: list[Action] = [localizer]
    if of_bridge:
        bridge = Node(
            package="tdloc_ros",
            executable="bridge",
            name="bridge",
            namespace=namespace,
            parameters=[of_bridge],
            output="screen",
        )
        actions.append(bridge)
    if command := record_command(arguments, use_sim_time, SHARE / "config" / "record.yaml"):
        command += recorder_queues(arguments, Path(launch_config.log_dir))
        actions.append(ExecuteProcess(cmd=command, name="recorder", output="screen"))
    if switch(arguments, "rviz"):
        actions.insert(0, rviz(namespace, parameters, beacons))  # first: nothing else starts if it is not installed
    return actions


def rviz(namespace: str, parameters: dict[str, object], beacons: Beacons | None) -> Node:
    """rviz takes its camera from a file alone, so the layout for this site goes beside the launch's log."""
    layout = SHARE / "resource" / "localizer.rviz"
    if beacons:
        text = fitted_layout(layout, beacons)
        layout = Path(launch_config.log_dir, f"site{namespace.replace('/', '_')}.rviz")
        layout.write_text(text, encoding="utf-8")
    map_frame = parameters.get("map_frame", NodeSettings.map_frame)
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,  # the layout's topics are relative
        arguments=["--display-config", str(layout), "--fixed-frame", str(map_frame)],
        parameters=[{"use_sim_time": bool(parameters.get("use_sim_time"))}],
    )
