"""What to simulate. A name that the localizer has too means the same there, except that here it is the truth."""

import math
from dataclasses import dataclass

from tdloc_ros.model.declare import Declared, setting
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.fix_settings import FixSettings


@dataclass(frozen=True, kw_only=True)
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
    parked: float = setting(0.0, "How long the vehicle stands before it sets off", unit="s", at_least=0)
    reverse: bool = setting(False, "The vehicle follows its path tail first")
    height: float = setting(0.0, "The (first) transducer's z, except in flight", unit="m")
    offset_x: float = setting(0.0, "How far the transducer is ahead of base_link", unit="m")
    offset_y: float = setting(0.0, "How far it is to the left of base_link", unit="m")
    offset_z: float = setting(0.0, "How far it is above base_link", unit="m")
    seed: int = setting(0, "The same seed gives the same noise and faults", at_least=0)

    measurement: str = setting(
        "delays",
        "What a ping gives: delays; range differences, in a ring or in random pairs; or a pulse's arrival times",
        choices=("delays", "ring", "pairs", "arrivals"),
    )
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
    polled: bool = setting(False, "Ask one beacon a ping, in turn; or give one difference a ping")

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
    trigger_jitter: float = setting(0.0, "σ of an error that all the ranges of a ping share", unit="m", at_least=0)
    clock_drift: float = setting(
        0.0, "2e-5 makes the receivers' clock gain 20 µs a second, so that all ranges grow", above=-1, below=1
    )
    wind_x: float = setting(0.0, "The wind toward +x, which carries a one-way signal", unit="m/s")
    wind_y: float = setting(0.0, "The wind toward +y", unit="m/s")
    unlabelled: float = setting(0.0, "Share of echoes that name no beacon", at_least=0, at_most=1)
    false_echoes: float = setting(0.0, "Mean number of echoes a ping that come from no beacon", at_least=0, at_most=100)
    sound_noise: float = setting(0.005, "σ of the noise in rendered sound, as a share of full scale", at_least=0)

    transducers: str = setting("", "Several, in base_link, such as front=0.2,0,0;rear=-0.2,0,0", unit="m")
    in_turn: bool = setting(False, "The transducers take turns at ping_rate; otherwise they ping together")

    odometry_rate: float = setting(
        50.0, "Wheel odometry readings a second; 0 = none", unit="Hz", at_least=0, at_most=1e4
    )
    wheel_sigma: float = setting(0.02, "Standard deviation of the wheel speed", unit="m/s", at_least=0)
    wheel_scale_error: float = setting(0.0, "0.02 makes the wheels read 2% fast", above=-1)
    gyro_sigma: float = setting(0.01, "Standard deviation of the yaw rate", unit="rad/s", at_least=0)
    gyro_bias: float = setting(0.0, "Added to every yaw rate", unit="rad/s")

    imu_rate: float = setting(0.0, "IMU readings a second; 0 = none", unit="Hz", at_least=0, at_most=1e4)
    imu_accel_sigma: float = setting(0.03, "Standard deviation of one acceleration", unit="m/s²", at_least=0)
    imu_gyro_sigma: float = setting(0.003, "Standard deviation of one angular rate", unit="rad/s", at_least=0)
    imu_accel_bias: float = setting(0.0, "Added to the acceleration on each axis", unit="m/s²")
    imu_gyro_bias: float = setting(0.0, "Added to the angular rate on each axis", unit="rad/s")
    imu_accel_drift: float = setting(0.0, "Random walk of the acceleration's bias", unit="m/s²/√s", at_least=0)
    imu_gyro_drift: float = setting(0.0, "Random walk of the angular rate's bias", unit="rad/s/√s", at_least=0)
    imu_mount: str = setting("", "x,y,z,roll,pitch,yaw of the IMU in base_link, in m and rad; empty = base_link itself")

    rangefinder_rate: float = setting(
        0.0, "Rangefinder readings a second; 0 = none", unit="Hz", at_least=0, at_most=1e4
    )
    rangefinder_sigma: float = setting(0.01, "Standard deviation of one of them", unit="m", at_least=0)
    furniture: float = setting(0.0, "Height of the tables that cover a quarter of the floor", unit="m", at_least=0)
    barometer_rate: float = setting(0.0, "Barometer readings a second; 0 = none", unit="Hz", at_least=0, at_most=1e4)
    barometer_sigma: float = setting(0.15, "Standard deviation of one of them", unit="m", at_least=0)
    barometer_drift: float = setting(0.002, "How fast its zero moves", unit="m/s")
    depth_rate: float = setting(0.0, "Depth gauge readings a second; 0 = none", unit="Hz", at_least=0, at_most=1e4)
    depth_sigma: float = setting(0.03, "Standard deviation of one of them", unit="m", at_least=0)
    height_mount: str = setting("", "x,y,z of these three in base_link; empty = base_link itself", unit="m")

    fault_time: float = setting(0.0, "When the faults below begin", unit="s", at_least=0)
    fault_duration: float = setting(0.0, "How long they last; 0 = for ever", unit="s", at_least=0)
    blocked: str = setting("", "Beacons that read long meanwhile, such as b1=0.8,b2=1.2", unit="m")
    bounced: str = setting("", "Beacons that are heard only by way of their nearest wall, such as b1,b2")
    failed_transducer: str = setting("", "A transducer that falls silent")
    wheel_slip: float = setting(0.0, "0.5 makes the wheels read half as fast again; -1 locks them", at_least=-1)
    gyro_step: float = setting(0.0, "A jump in the bias of the wheels' yaw rate and of the IMU's z", unit="rad/s")
    imu_fault: str = setting(
        "none",
        "What is wrong with the IMU",
        choices=("none", "stops", "saturates", "in_g", "in_degrees", "upside_down", "swapped_axes"),
    )
    height_fault: str = setting(
        "none",
        "What is wrong with the first of the rangefinder, barometer and depth gauge that is simulated",
        choices=("none", "stops", "sticks", "saturates", "lies"),
    )

    def is_faulty(self, time_s: float) -> bool:
        """Whether the faults that have a beginning and an end are at work."""
        return self.fault_time <= time_s < self.fault_time + (self.fault_duration or math.inf)

    @property
    def is_one_way(self) -> bool:
        """Differences and arrivals are one-way by nature."""
        return self.one_way or self.measurement != "delays"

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
        if (self.parked or self.reverse) and self.trajectory == "cmd_vel":
            raise SettingError("parked and reverse do not apply to cmd_vel, which moves as it is told")
        if math.hypot(self.wind_x, self.wind_y) > self.propagation_speed / 2:
            raise SettingError(f"the wind must be at most half of propagation_speed ({self.propagation_speed:g} m/s)")
        if (self.wind_x or self.wind_y) and not self.is_one_way:
            raise SettingError("wind cancels over a round trip: set one_way")
        if self.measurement != "delays" and (self.unlabelled or self.false_echoes or self.stale or self.range_step):
            raise SettingError("unlabelled, false_echoes, stale and range_step apply only to measurement delays")
        if self.measurement == "arrivals" and self.polled:
            raise SettingError("polled does not apply to arrivals, since one receiver alone says nothing")
