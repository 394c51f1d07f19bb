import numpy as np
import pytest
from scipy.spatial import Delaunay

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

PATHS = ["line", "circle", "eight", "shuttle", "flight"]
SITES = {
    "hall": paper_hall().positions,
    "triangle": [(0, 0, 0), (9, 1, 0), (2, 6, 0)],
    "slanted corridor": [(0, 0, 2), (2, -2, 2), (30, 30, 2), (32, 28, 2)],
    "desk": [(0, 0, 0), (0.5, 0, 0.4), (0.5, 0.4, 0), (0, 0.4, 0.4)],
    "utm": paper_hall().positions + np.array([500_000, 5_400_000, 300]),
}


def site(positions):
    return Beacons(map(str, range(len(positions))), positions)


def sample(simulator, times, field):
    return np.array([getattr(simulator.truth(time), field) for time in times])


@pytest.mark.parametrize("trajectory", PATHS)
@pytest.mark.parametrize("name", SITES)
@pytest.mark.parametrize("carry_period", [0, 7])
def test_stays_among_the_beacons_for_a_week(trajectory, name, carry_period):
    beacons = site(SITES[name])
    simulator = Simulator(beacons, SimSettings(trajectory=trajectory, carry_period=carry_period))
    places = sample(simulator, np.random.default_rng(0).uniform(0, 7 * 86400, 300), "position")[:, :2]
    origin = beacons.positions[0, :2]
    assert (Delaunay(beacons.positions[:, :2] - origin).find_simplex(places - origin) >= 0).all()
    assert np.ptp(places, axis=0).max() > beacons.width / 40


@pytest.mark.parametrize("trajectory", PATHS)
@pytest.mark.parametrize("name", ["hall", "slanted corridor", "desk"])
def test_velocity_and_yaw_rate_are_derivatives_within_the_limits(trajectory, name):
    simulator = Simulator(site(SITES[name]), SimSettings(trajectory=trajectory, speed=1.5, acceleration=1))
    times, step = np.linspace(0.01, 40, 300), 1e-6

    def rate(field):
        return (sample(simulator, times + step, field) - sample(simulator, times - step, field)) / (2 * step)

    velocity, yaw = sample(simulator, times, "velocity"), sample(simulator, times, "yaw")
    assert rate("position") == pytest.approx(velocity, abs=1e-5)
    assert rate("yaw") == pytest.approx(sample(simulator, times, "yaw_rate"), abs=1e-5)
    assert np.linalg.norm(velocity, axis=1).max() <= 1.5 + 1e-4
    assert np.linalg.norm(rate("velocity"), axis=1).max() <= 1 + 1e-4
    assert velocity[:, 1] * np.cos(yaw) == pytest.approx(velocity[:, 0] * np.sin(yaw), abs=1e-12)  # no sideslip


@pytest.mark.parametrize("trajectory", PATHS)
def test_keeps_clear_of_the_beacon_in_the_middle_of_the_hall(trajectory):
    places = sample(Simulator(paper_hall(), SimSettings(trajectory=trajectory)), np.arange(0, 30, 0.02), "position")
    assert np.linalg.norm(places, axis=1).min() > 0.3


@pytest.mark.parametrize("trajectory", PATHS)
def test_speed_zero_stands_still(trajectory):
    simulator = Simulator(paper_hall(), SimSettings(trajectory=trajectory, speed=0))
    assert not np.ptp(sample(simulator, [0, 3, 50], "position"), axis=0).any()
    assert not sample(simulator, [0, 3, 50], "velocity").any()


def test_shuttle_stands_and_reverses_without_turning():
    simulator = Simulator(paper_hall(), SimSettings(trajectory="shuttle", wheel_sigma=0))
    forward = np.array([simulator.wheel_odometry(time).vx for time in np.arange(0, 14, 0.1)])
    assert (forward.max(), forward.min()) == pytest.approx((2, -2))
    assert (forward == 0).sum() >= 38
    assert np.ptp(sample(simulator, np.arange(14), "yaw")) == 0


@pytest.mark.parametrize(
    ("positions", "side", "axis"),
    [([(0, 0), (4, 0), (9, 0)], "north", 1), ([(0, 0), (0, 4), (0, 9)], "east", 0), ([(0, 0)], "north", 1)],
)
def test_drives_on_one_side_of_beacons_in_a_line(positions, side, axis):
    simulator = Simulator(site(positions))
    assert simulator.localizer_parameters()["side"] == side
    assert sample(simulator, range(60), "position")[:, axis].min() > 0.5


@pytest.mark.parametrize(
    ("heights", "low", "high", "side"),
    [(0, 1.25, 3.75, "above"), (4, 1, 3, "below"), ([0, 4] * 4 + [2], 1, 3, "none")],
)
def test_flight_keeps_off_the_plane_of_the_beacons(heights, low, high, side):
    positions = paper_hall().positions.copy()
    positions[:, 2] = heights
    simulator = Simulator(site(positions), SimSettings(trajectory="flight"))
    z = sample(simulator, np.arange(0, 20, 0.05), "position")[:, 2]
    assert (z.min(), z.max()) == pytest.approx((low, high), abs=0.01)
    assert simulator.localizer_parameters().items() >= {"side": side, "dimensions": 3}.items()


def test_being_carried_moves_the_vehicle_and_the_wheels_notice_nothing():
    simulator = Simulator(paper_hall(), SimSettings(carry_period=15, wheel_sigma=0))
    for time in (15, 30, 45):
        before, after = sample(simulator, [time - 1e-6, time], "position")
        assert np.linalg.norm(after - before) == pytest.approx(3, abs=1e-3)
        assert simulator.wheel_odometry(time - 1e-6).vx == pytest.approx(simulator.wheel_odometry(time).vx, abs=1e-4)


def test_commands_are_followed_within_the_limits():
    simulator = Simulator(paper_hall(), SimSettings(trajectory="cmd_vel", speed=2, acceleration=1))
    start = simulator.truth(0).position
    simulator.command(1.0, 50.0, 0.0)
    assert simulator.truth(4).position - start == pytest.approx([2 + 2, 0, 0])
    simulator.command(4.0, 2.0, 1.0)
    assert simulator.truth(4 + np.pi).position - start == pytest.approx([4, 4, 0])
    assert simulator.truth(2).velocity == pytest.approx([1, 0, 0])  # the past is kept


def test_a_stream_of_commands_gives_a_path_whose_derivative_is_the_velocity():
    random = np.random.default_rng(1)
    simulator = Simulator(paper_hall(), SimSettings(trajectory="cmd_vel"))
    for time in np.arange(0, 5, 0.25):
        simulator.command(time, random.uniform(-2, 2), random.choice([0, 1e-4, -2, 3]))
    times = np.linspace(0, 6, 6001)
    velocity = sample(simulator, times, "velocity")
    travelled = np.cumsum((velocity[1:] + velocity[:-1]) / 2, axis=0) * 1e-3
    assert sample(simulator, times[1:], "position") - simulator.truth(0).position == pytest.approx(travelled, abs=1e-5)


def test_a_bad_command_is_refused_and_changes_nothing():
    simulator = Simulator(paper_hall(), SimSettings(trajectory="cmd_vel"))
    with pytest.raises(InputError, match="finite"):
        simulator.command(0, float("nan"), 0)
    assert not simulator.truth(5).velocity.any()
    with pytest.raises(InputError, match="cmd_vel"):
        Simulator(paper_hall()).command(0, 1, 0)
