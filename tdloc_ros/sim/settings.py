"""What to simulate. A name that the localizer has too means the same there, except that here it is the truth."""

from dataclasses import KW_ONLY, dataclass

from tdloc_ros.model.declare import Declared, setting
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.fix_settings import FixSettings


@dataclass(frozen=True)
class SimSettings(Declared):
    """Example: `SimSettings(trajectory="circle", multipath=0.2, bias="b4=0.21")`."""

    trajectory: str = setting(
        "eight",
        "How the vehicle moves: flight is 3-D, a drone tilts too, lawnmower covers the floor, cmd_vel follows commands",
        choices=("line", "circle", "eight", "shuttle", "flight", "drone", "lawnmower", "cmd_vel"),
    )
    speed: float = setting(2.0, "The vehicle's top speed; 0 = stand still", unit="m/s", at_least=0, at_most=1e4)
    acceleration: float = setting(
        2.0,
        "Its hardest acceleration; it slows down in a small site to keep to this",
        unit="m/s²",
        above=0,
        at_most=1e4,
    )
    height: float = setting(0.0, "The (first) transducer's z, except in flight", unit="m")
    offset_x: float = setting(0.0, "How far the transducer is ahead of base_link", unit="m")
    offset_y: float = setting(0.0, "How far it is to the left of base_link", unit="m")
    offset_z: float = setting(0.0, "How far it is above base_link", unit="m")
    seed: int = setting(0, "The same seed gives the same noise and faults", at_least=0)

    ping_rate: float = setting(10.0, "Pings a second", unit="Hz", above=0, at_most=1e4)
    propagation_speed: float = setting(
        FixSettings.propagation_speed, "True speed of the signal", unit="m/s", above=0, at_most=3e8
    )
    delay_sigma: float = setting(
        FixSettings.delay_sigma,
        "Standard deviation of one delay; 0 = exact; for radio, the default stands for 0.1 m of range",
        unit="s",
        at_least=0,
        at_most=10,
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

    _: KW_ONLY
    parked: float = setting(0.0, "How long the vehicle stands before it sets off", unit="s", at_least=0)

    one_way: bool = setting(False, "The signal goes from the vehicle to the beacons only; a delay is still 2 r / c")
    range_sigma: float = setting(
        0.0, "Standard deviation of one range; 0 = go by delay_sigma", unit="m", at_least=0, at_most=1e4
    )
    lasting_sigma: float = setting(
        0.0, "σ of each link's lasting error, which wanders with travel", unit="m", at_least=0, at_most=1e4
    )
    constant_sigma: float = setting(0.0, "σ of each beacon's constant error", unit="m", at_least=0, at_most=1e4)
    range_offset: float = setting(0.0, "Added to every range", unit="m", at_least=-1e6, at_most=1e6)
    range_scale_error: float = setting(0.0, "0.02 makes every range read 2% long", above=-1, at_most=1e4)
    range_step: float = setting(0.0, "Ranges are rounded to a multiple of this; 0 = not", unit="m", at_least=0)
    stale: bool = setting(False, "A beacon that is not heard, or not asked, repeats its last range")

    transducers: str = setting("", "Several, in base_link, such as front=0.2,0,0;rear=-0.2,0,0", unit="m")
    in_turn: bool = setting(False, "The transducers take turns at ping_rate; otherwise they ping together")
    failed_transducer: str = setting("", "One that falls silent at fault_time")

    imu_rate: float = setting(0.0, "IMU readings a second; 0 = none", unit="Hz", at_least=0, at_most=1e4)
    imu_accel_sigma: float = setting(0.03, "Standard deviation of one acceleration", unit="m/s²", at_least=0)
    imu_gyro_sigma: float = setting(0.003, "Standard deviation of one angular rate", unit="rad/s", at_least=0)
    imu_accel_bias: float = setting(0.0, "Added to the acceleration on each axis", unit="m/s²")
    imu_gyro_bias: float = setting(0.0, "Added to the angular rate on each axis", unit="rad/s")
    imu_mount: str = setting("", "x,y,z,roll,pitch,yaw of the IMU in base_link, in m and rad; empty = base_link itself")
    imu_fault: str = setting(
        "none",
        "What is wrong with the IMU from fault_time on",
        choices=("none", "stops", "saturates", "in_g", "in_degrees", "upside_down", "swapped_axes"),
    )
    fault_time: float = setting(0.0, "When imu_fault and failed_transducer begin", unit="s", at_least=0)

    def delay_noise(self) -> float:
        """The σ of one delay in s, however it was stated."""
        if self.range_sigma or self.delay_sigma == FixSettings.delay_sigma:
            return FixSettings(range_sigma=self.range_sigma).delay_noise(self.propagation_speed)
        return self.delay_sigma

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.speed > self.propagation_speed / 2:
            raise SettingError(f"speed must be at most half of propagation_speed ({self.propagation_speed:g} m/s)")
        if 0 < self.blackout_period <= self.blackout_duration:
            raise SettingError(f"blackout_period must be longer than blackout_duration ({self.blackout_duration:g} s)")
        if self.imu_fault != "none" and not self.imu_rate:
            raise SettingError("imu_fault needs an IMU: set imu_rate")
        if self.parked and self.trajectory == "cmd_vel":
            raise SettingError("parked does not apply to cmd_vel, which stands until it is told to move")
