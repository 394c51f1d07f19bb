"""The settings that one fix needs: the medium, the vehicle and the solver."""

from dataclasses import dataclass

from tdloc_ros.model.declare import Declared, setting

# Which way each `side` points in the map frame, which is east-north-up (REP 103).
SIDES = {
    "none": (0.0, 0.0, 0.0),
    "east": (1.0, 0.0, 0.0),
    "west": (-1.0, 0.0, 0.0),
    "north": (0.0, 1.0, 0.0),
    "south": (0.0, -1.0, 0.0),
    "above": (0.0, 0.0, 1.0),
    "below": (0.0, 0.0, -1.0),
}
LEAST_SIDE_COSINE = 0.2  # a `side` nearer than this to the beacons' own line or plane says nothing
_RADIO_SPEED = 1e7  # m/s; nothing faster is sound
_AIR_DELAY_SIGMA = 7.94e-5  # s, the paper's: 1.4 cm in air, and 6 cm in water
_RADIO_RANGE_SIGMA = 0.1  # m, what makers of ultra-wideband radios state


def is_radio(speed: float) -> bool:
    """Whether a signal of that speed, in m/s, is radio and not sound."""
    return speed > _RADIO_SPEED


@dataclass(frozen=True)
class FixSettings(Declared):
    """Example: `FixSettings(propagation_speed=1500, delay_sigma=1e-3, dimensions=3)`."""

    propagation_speed: float = setting(343.0, "Speed of the signal", unit="m/s", above=0, at_most=3e8, live=True)
    delay_sigma: float = setting(
        _AIR_DELAY_SIGMA,
        "Standard deviation of one delay; for radio, the default stands for 0.1 m of range",
        unit="s",
        at_least=1e-15,
        at_most=10,
        live=True,
    )
    range_sigma: float = setting(
        0.0, "Standard deviation of one range; 0 = go by delay_sigma", unit="m", at_least=0, at_most=1e4, live=True
    )
    lasting_sigma: float = setting(
        0.0,
        "The least σ of a range's lasting error, for sites with too few beacons to show it",
        unit="m",
        at_least=0,
        at_most=1e4,
        live=True,
    )
    one_way: bool = setting(False, "The signal goes from the vehicle to the beacons only; a delay is still 2 r / c")
    dimensions: int = setting(2, "Solve for x and y, or for z too", choices=(2, 3))
    height: float = setting(0.0, "The transducer's z, in 2-D", unit="m")
    max_speed: float = setting(
        3.0, "Roughly the vehicle's top speed: a prior, not a clamp", unit="m/s", at_least=1e-3, at_most=1e4, live=True
    )
    max_acceleration: float = setting(
        3.0, "Roughly its hardest acceleration: a prior, not a clamp", unit="m/s²", above=0, at_most=1e4, live=True
    )
    max_range: float = setting(
        0.0,
        "Drop echoes from further away; 0 = 20 times the site's width, at least 50 m",
        unit="m",
        at_least=0,
        live=True,
    )
    side: str = setting(
        "none",
        "Where the vehicle is when the beacons share a line or plane (east = +x, north = +y, above = +z)",
        choices=tuple(SIDES),
        live=True,
    )
    window: float = setting(
        0.0,
        "Oldest echo that may join a ping with too few; 0 = 2 max_speed / max_acceleration",
        unit="s",
        at_least=0,
        live=True,
    )

    method: str = setting("apf", "Adaptive penalty, fixed penalty or none", choices=("apf", "pf", "rsdp"), live=True)
    penalty: str = setting(
        "centred", "Penalise around the estimate, or the map's origin", choices=("centred", "paper"), live=True
    )
    backend: str = setting(
        "certificate",
        "What solves the SDP; clarabel and scs need cvxpy",
        choices=("certificate", "interior", "clarabel", "scs"),
        refusals={"ecos": "ECOS has no semidefinite cone, so it cannot solve SDPs; use certificate, clarabel or scs"},
    )
    eta: float = setting(0.01, "η, the penalty's weight: apf starts from it, pf keeps it", above=0, live=True)
    alpha: float = setting(5.0, "α, the factor that loosens δ when the penalty is excessive", above=1, live=True)
    gamma: float = setting(10.0, "γ, the factor between one η and the next", above=1, live=True)
    delta: float = setting(1e-5, "δ, the eigenvalue ratio that counts as rank one", above=0, below=1, live=True)
    epsilon: float = setting(
        0.0, "ε, the highest acceptable cost; 0 = the chi-square quantile at `confidence`", at_least=0, live=True
    )
    confidence: float = setting(0.999, "Share of sound pings that pass the cost test", above=0.5, below=1, live=True)
    speed_prior: bool = setting(True, "Add ‖v‖² / max_speed² to the cost", live=True)
    refine: bool = setting(True, "Finish with Gauss-Newton on the exact delay equation", live=True)
    reject_outliers: bool = setting(True, "Leave out echoes that disagree with the rest of their ping", live=True)

    def delay_noise(self, speed: float | None = None) -> float:
        """The σ of one delay in s, however it was stated, for a signal of that speed or else the configured one."""
        speed = speed or self.propagation_speed
        if self.range_sigma:
            return 2 * self.range_sigma / speed
        unstated = self.delay_sigma == _AIR_DELAY_SIGMA and is_radio(speed)
        return 2 * _RADIO_RANGE_SIGMA / speed if unstated else self.delay_sigma

    def range_noise(self, speed: float | None = None) -> float:
        """The same σ, as metres of range."""
        speed = speed or self.propagation_speed
        return self.delay_noise(speed) * speed / 2
