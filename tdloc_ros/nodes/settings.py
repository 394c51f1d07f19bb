"""The parameters that only make sense in a running node. This module imports without ROS."""

from dataclasses import dataclass

from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.declare import Declared, setting
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.geodesy import OriginSettings

MAX_TAGS = 100  # that one node serves


@dataclass(frozen=True)
class VehicleSettings(Water, OriginSettings):
    """What the localizer and the simulator must agree on."""

    beacons_file: str = setting("", "The beacon table; in a parameter file, relative to that file")
    map_frame: str = setting("map", "The frame of the beacon table")
    odom_frame: str = setting("odom", "The frame of the odometry's pose")
    base_frame: str = setting("base_link", "The vehicle's frame")
    publish_tf: bool = setting(True, "Broadcast on /tf", live=True)
    path_length: int = setting(500, "Most poses in the published path", at_least=2, at_most=10_000)

    def __post_init__(self) -> None:
        super().__post_init__()
        frames = {"map_frame": self.map_frame, "odom_frame": self.odom_frame, "base_frame": self.base_frame}
        for name, frame in frames.items():
            if not frame or frame.startswith("/"):
                raise SettingError(f"{name} must be a name with no leading slash, not {frame!r}")
        if len(set(frames.values())) < len(frames):
            raise SettingError(f"map_frame, odom_frame and base_frame must differ, not {', '.join(frames.values())}")


@dataclass(frozen=True)
class NodeSettings(VehicleSettings):
    """The localizer's parameters, beside those of `Settings`."""

    beacons_file: str = setting("", "The beacon table; in a parameter file, relative to that file", live=True)
    beacons_topic: str = setting("", "With no beacons_file, the topic on which a device's bridge sends the table")
    output_rate: float = setting(
        0.0, "Publish predictions at this rate; 0 = one estimate a ping", unit="Hz", at_least=0, at_most=1000, live=True
    )
    max_coast: float = setting(
        10.0, "Stop predictions and TF after this long with no usable echo", unit="s", above=0, live=True
    )
    transform_tolerance: float = setting(
        0.0,
        "Date map→odom this far ahead, so that it holds until the next",
        unit="s",
        at_least=0,
        at_most=60,
        live=True,
    )
    initial_pose: str = setting(
        "", "Where the vehicle stands at start-up, in metres and radians", parts=("X", "Y", "YAW")
    )
    pose_file: str = setting("", "A file that keeps the pose for the next start-up, where it wins over initial_pose")
    fleet: bool = setting(False, f"Track each frame_id of the pings as a vehicle of its own, up to {MAX_TAGS}")
    autopilot: str = setting(
        "none", "Send the pose to this autopilot through MAVROS", choices=("none", "px4", "ardupilot")
    )
    nmea: str = setting("", "Send NMEA sentences to this serial port, or to udp://HOST:PORT")
    nmea_baud: int = setting(115_200, "The speed of that serial port", at_least=38_400, at_most=4_000_000)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("initial_pose", "pose_file", "autopilot", "nmea"):
            if self.fleet and getattr(self, name) != self.specs()[name].default:
                raise SettingError(f"{name} is for one vehicle, and cannot be set with fleet")


@dataclass(frozen=True)
class SimNodeSettings(VehicleSettings):
    """The simulator's parameters, beside those of `SimSettings`."""

    beacons_file: str = setting("", "The beacon table; empty = the paper's nine-beacon hall")


@dataclass(frozen=True)
class PlayerSettings(Declared):
    """The player's parameters, which replay.launch.py sets."""

    bag: str = setting("", "The bag's folder or file")
    rate: float = setting(1.0, "2 plays twice as fast", above=0)
    loop: bool = setting(False, "Play it again and again")
    wheel_topic: str = setting("", "The bag's topic of wheel odometry; empty = as `tdloc locate` chooses")
    imu_topic: str = setting("", "The same for the IMU")
    audience: int = setting(0, "Subscribers to `odometry` to wait for, such as a recorder and rviz", at_least=0)
