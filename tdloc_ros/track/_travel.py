"""What the odometry says about an interval."""

from typing import NamedTuple

_TURN_ACCELERATION = 1.0  # rad/s², typical
_NOISE = 4.0**2  # squared standard deviations within which a motion may be noise


class Travel(NamedTuple):
    """The motion over an interval. Vectors are complex numbers, in the body frame at the interval's start."""

    seconds: float
    shift: complex  # m
    velocity: complex  # m/s, at the end
    acceleration: complex  # m/s², at the end
    turn: float  # rad
    yaw_rate: float  # rad/s, at the end
    speed_noise: float  # m²/s², the variance of one reading
    rate_noise: float  # rad²/s², likewise
    period: float  # s, between readings
    held: float  # s, since the last reading

    @property
    def exposure(self) -> float:
        """s², the factor from the variance of one reading to that of its integral."""
        return self.seconds * max(self.period, 2 * self.held)

    @property
    def turn_variance(self) -> float:
        """rad², from the gyro's noise, and from a yaw rate that may have changed since the last reading."""
        return (self.rate_noise + (_TURN_ACCELERATION * self.held) ** 2) * self.exposure if self.turn else 0.0

    def settled(self, bias_variance: float) -> "Travel":
        """With motion that is within the noise taken as none, so that a parked vehicle keeps its heading and scale."""
        if (
            abs(self.velocity) ** 2 > _NOISE * self.speed_noise
            or abs(self.shift) ** 2 > _NOISE * self.speed_noise * self.exposure
        ):
            return self
        parked = self._replace(shift=0j, velocity=0j, acceleration=0j)
        if self.turn**2 > _NOISE * (self.rate_noise * self.exposure + bias_variance * self.seconds**2):
            return parked
        return parked._replace(turn=0.0, yaw_rate=0.0)
