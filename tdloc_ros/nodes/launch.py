"""What the launch files' arguments mean. This module imports without ROS, so that it can be tested without launch.

`Arguments` are the launch configurations, all text. One that is missing or empty was not given, and leaves the
parameter file's value alone. Bad ones raise `InputError`, which launch shows as one line before anything starts.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import yaml

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params
from tdloc_ros.files.ranges import RangeSettings
from tdloc_ros.files.streams import HINTS, PINGS, SENSORS
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.declare import Declared, Spec
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.bridge.launch import device_defaults
from tdloc_ros.nodes.names import usual_topics
from tdloc_ros.nodes.player.playlist import require_bag
from tdloc_ros.nodes.settings import NodeSettings, PlayerSettings, SimNodeSettings, VehicleSettings
from tdloc_ros.sim.settings import SimSettings

Arguments = Mapping[str, str]

_RECORDED = [
    *(HINTS.topic, "beacon_positions", "/tf_static"),
    *("odometry", "odometry/fix", "navsat_fix", "ground_truth", "/tf", "/diagnostics"),
]
_RECORDER_QOS = {"history": "keep_last", "depth": 2000, "reliability": "best_effort", "durability": "volatile"}
_SHARED_WITH_SIMULATOR = {*VehicleSettings.specs(), "use_sim_time"} - {"publish_tf", "path_length"}
# The localizer's parameters that are launch arguments too.
AS_ARGUMENTS = ("initial_pose", "pose_file", "fleet", "origin", "bearing", "autopilot", "nmea")


def switch(arguments: Arguments, name: str) -> bool:
    """An argument that is true or false, and false unless given."""
    return bool(Spec(name, False, "").parse(arguments.get(name) or False))


def full_name(arguments: Arguments, name: str = "") -> str:
    """A topic or node, or with no name the namespace itself. `ros_namespace` is what PushRosNamespace sets."""
    parts = (arguments.get(key, "") for key in ("ros_namespace", "namespace"))
    return str(Path("/", *parts, name))


def remappings(arguments: Arguments) -> list[tuple[str, str]]:
    """Our name for each sensor's topic, and the vehicle's."""
    return [(each.topic, full_name(arguments, arguments.get(each.topic) or each.topic)) for each in SENSORS]


def localizer_parameters(arguments: Arguments, default_beacons: Path | None = None) -> dict[str, object]:
    """The arguments over the parameter file, over a device's preset and frames named after the namespace."""
    prefix = full_name(arguments).strip("/")
    values: dict[str, object] = {"beacons_file": str(default_beacons or "")}
    if prefix:
        values |= {name: f"{prefix}/{getattr(NodeSettings, name)}" for name in ("odom_frame", "base_frame")}
    values |= _read(arguments, "params", "localizer", Settings, NodeSettings, RangeSettings)
    if beacons := arguments.get("beacons"):
        values["beacons_file"] = str(_absolute(beacons))
    if arguments.get("use_sim_time"):
        values["use_sim_time"] = switch(arguments, "use_sim_time")
    values |= {name: NodeSettings.specs()[name].parse(arguments[name]) for name in AS_ARGUMENTS if arguments.get(name)}
    values |= device_defaults(arguments, values)
    if not (values["beacons_file"] or values.get("beacons_topic")):
        raise InputError("there is no beacon table: give beacons:=FILE, or params:=FILE with a beacons_file in it")
    return values


def check_site(parameters: Mapping[str, object]) -> Beacons | None:
    """The localizer's table, if it is a file. What is wrong with it fails the launch, where a node's exit would not."""
    own = NodeSettings().changed(**{name: value for name, value in parameters.items() if name in NodeSettings.specs()})
    return read_beacons(own.beacons_file, own.place()) if own.beacons_file else None


def simulator_parameters(arguments: Arguments, of_localizer: Mapping[str, object]) -> dict[str, object]:
    """The localizer's site, frames and clock, unless the simulator's own file says otherwise."""
    values = {name: value for name, value in of_localizer.items() if name in _SHARED_WITH_SIMULATOR}
    values |= _read(arguments, "sim_params", "simulator", SimSettings, SimNodeSettings)
    if trajectory := arguments.get("trajectory"):
        values["trajectory"] = SimSettings.specs()["trajectory"].parse(trajectory)
    return values


def record_command(arguments: Arguments, use_sim_time: bool, storage_config: Path) -> list[str] | None:
    """Topics are chosen by --regex, as Humble has no --topics and Jazzy deprecates bare names.

    The storage is SQLite because rosbag2's MCAP writer holds data back in memory, and never flushes it to the disk.
    """
    if not _records(arguments):
        return None
    topics = [*_measured_topics(arguments), *(full_name(arguments, name) for name in _RECORDED)]
    patterns = [re.escape(topic) for topic in topics]
    if switch(arguments, "fleet"):
        patterns.append(re.escape(full_name(arguments).rstrip("/")) + "/[^/]+/odometry")
    command = ["ros2", "bag", "record", "--regex", f"^({'|'.join(patterns)})$"]
    command += ["--storage", "sqlite3", "--storage-config-file", str(storage_config)]
    if (target := arguments["record"]).lower() != "true":
        if _absolute(target).exists():
            raise InputError(f"record: {target} exists already; name a new folder")
        command += ["--output", str(_absolute(target))]
    return [*command, "--use-sim-time"] if use_sim_time else command


def recorder_queues(arguments: Arguments, folder: Path) -> list[str]:
    """More words for that command, which name a file written in the folder.

    rosbag2 queues ten messages, or 50 ms of an IMU, and drops the rest without a word. Best effort suits any driver.
    """
    topics = _measured_topics(arguments)
    path = folder / f"recorder{full_name(arguments).replace('/', '_')}.yaml"
    path.write_text(yaml.safe_dump({topic: dict(_RECORDER_QOS) for topic in topics}), encoding="utf-8")
    return ["--qos-profile-overrides-path", str(path)]


def player_parameters(arguments: Arguments) -> dict[str, object]:
    require_bag(bag := _absolute(arguments["bag"]))
    return {
        "bag": str(bag),
        "rate": PlayerSettings.specs()["rate"].parse(arguments.get("rate") or 1),
        "loop": switch(arguments, "loop"),
        "audience": _records(arguments) + switch(arguments, "rviz"),
    }


def replay_ends_the_launch(arguments: Arguments, player_status: int) -> bool:
    """rviz stays open on the finished run. A failed one raises `InputError`: nothing else makes launch exit with 1."""
    if player_status:
        raise InputError("the replay failed; the player says why above")
    return not switch(arguments, "rviz")


def _measured_topics(arguments: Arguments) -> list[str]:
    """Every topic on which the localizer listens for pings or readings."""
    names = [stream.topic for stream in PINGS]
    for stream in SENSORS:
        given = arguments.get(stream.topic) or stream.topic
        names += usual_topics(stream) if given == stream.topic else [given]
    return [full_name(arguments, name) for name in names]


def _records(arguments: Arguments) -> bool:
    return (arguments.get("record") or "false").lower() != "false"


def _read(arguments: Arguments, argument: str, node: str, *groups: type[Declared]) -> dict[str, object]:
    """A parameter file as `tdloc locate --params` reads it, which is more forgiving than ROS."""
    if not (path := arguments.get(argument)):
        return {}
    specs = {name: spec for group in groups for name, spec in group.specs().items()}
    values = read_params(_absolute(path), specs, node=full_name(arguments, node))
    return {name: value for name, value in values.items() if name in specs or name == "use_sim_time"}


def _absolute(path: str) -> Path:
    """The shell leaves `~` alone after `:=`."""
    return Path(path).expanduser().absolute()
