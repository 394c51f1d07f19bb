"""What to simulate. A name that the localizer has too means the same there, except that here it is the truth."""

from dataclasses import dataclass

from tdloc_ros.model.declare import Declared, setting
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.fix_settings import FixSettings


@dataclass(frozen=True)
class SimSettings(Declared):
    """Example: `SimSettings(trajectory="circle", multipath=0.2, bias="b4=0.21")`."""

    trajectory: str = setting(
        "eight",
        "How the vehicle moves: shuttle stops and reverses, flight is 3-D, cmd_vel follows commands",
        choices=("line", "circle", "eight", "shuttle", "flight", "cmd_vel"),
    )
    speed: float = setting(2.0, "The vehicle's top speed; 0 = stand still", unit="m/s", at_least=0, at_most=1e4)
    acceleration: float = setting(
        2.0,
        "Its hardest acceleration; it slows down in a small site to keep to this",
        unit="m/s²",
        above=0,
        at_most=1e4,
    )
    height: float = setting(0.0, "The transducer's z, except in flight", unit="m")
    offset_x: float = setting(0.0, "How far the transducer is ahead of base_link", unit="m")
    offset_y: float = setting(0.0, "How far it is to the left of base_link", unit="m")
    offset_z: float = setting(0.0, "How far it is above base_link", unit="m")
    seed: int = setting(0, "The same seed gives the same noise and faults", at_least=0)

    ping_rate: float = setting(10.0, "Pings a second", unit="Hz", above=0, at_most=1e4)
    propagation_speed: float = setting(
        FixSettings.propagation_speed, "True speed of the signal", unit="m/s", above=0, at_most=3e8
    )
    delay_sigma: float = setting(
        FixSettings.delay_sigma, "Standard deviation of one delay; 0 = exact", unit="s", at_least=0, at_most=10
    )
    max_range: float = setting(0.0, "Beacons further away are not heard; 0 = no limit", unit="m", at_least=0)
    reply_latency: float = setting(
        0.0, "How long every beacon waits before it replies, beyond its table's latency", unit="s", at_least=0
    )
    polled: bool = setting(False, "Ask one beacon a ping, in turn")

    dropout: float = setting(0.0, "Share of echoes that are lost", at_least=0, at_most=1)
    multipath: float = setting(0.0, "Share of echoes that come late, by a reflection", at_least=0, at_most=1)
    multipath_excess: float = setting(
        3.0, "Such an echo reads long by up to this, and by at least a fifteenth of it", unit="m", above=0
    )
    bias: str = setting("", "Beacons that read long or short, such as b4=0.21,b7=-0.1 (* = every other)", unit="m")
    blackout_period: float = setting(0.0, "Time from one blackout to the next; 0 = none", unit="s", at_least=0)
    blackout_duration: float = setting(3.0, "No echo is heard for this long, at each period's end", unit="s", above=0)
    carry_period: float = setting(
        0.0, "How often the vehicle is moved across the site at once; 0 = never", unit="s", at_least=0
    )

    odometry_rate: float = setting(
        50.0, "Wheel odometry readings a second; 0 = none", unit="Hz", at_least=0, at_most=1e4
    )
    wheel_sigma: float = setting(0.02, "Standard deviation of the wheel speed", unit="m/s", at_least=0)
    wheel_scale_error: float = setting(0.0, "0.02 makes the wheels read 2% fast", above=-1)
    gyro_sigma: float = setting(0.01, "Standard deviation of the yaw rate", unit="rad/s", at_least=0)
    gyro_bias: float = setting(0.0, "Added to every yaw rate", unit="rad/s")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.speed > self.propagation_speed / 2:
            raise SettingError(f"speed must be at most half of propagation_speed ({self.propagation_speed:g} m/s)")
        if 0 < self.blackout_period <= self.blackout_duration:
            raise SettingError(f"blackout_period must be longer than blackout_duration ({self.blackout_duration:g} s)")
