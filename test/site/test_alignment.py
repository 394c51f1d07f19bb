import math
from functools import cache

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.site.alignment import align

ROOM = Beacons("abcdef", [(0, 0, 3), (9, 0.5, 2.5), (8.5, 7, 3.5), (-0.5, 6, 2), (4, 3, 4), (5, -1, 0.5)])


@cache
def drive(**values):
    """The inputs, the true states and the settings."""
    simulator = Simulator(ROOM, SimSettings(**{"odometry_rate": 10, "ping_rate": 5, **values}))
    items = list(simulator.run(22))
    inputs = [item for item in items if not isinstance(item, TrueState)]
    return inputs, [item for item in items if isinstance(item, TrueState)], Settings(**simulator.localizer_parameters())


def surveyed(mirror=False, stretch=1.0, lift=0.0):
    """The room in a frame of its own."""
    places = (ROOM.positions[:, :2] @ [1, 1j] - (3 + 20j)) * np.exp(2j) * stretch
    return Beacons(ROOM.ids, np.c_[places.real, -places.imag if mirror else places.imag, ROOM.positions[:, 2] + lift])


def slam(truth, lag=0.0, jump=0.0, yaw=True):
    """With 2 cm of noise, on a clock that is behind, and a quarter of the time off by `jump` metres."""
    rng = np.random.default_rng(0)
    for number, state in enumerate(truth):
        error = rng.normal(0, 0.02, 3) + np.array([jump, 0, 0]) * (0.3 < number / len(truth) < 0.55)
        stamp_ns = state.stamp_ns - round(lag * 1e9)
        yield TrueState(stamp_ns, state.position + error, state.velocity, state.yaw if yaw else math.nan)


@pytest.mark.parametrize(("mirror", "lag", "jump"), [(False, -1.23, 0.0), (True, 0.17, 1.0)])
def test_the_turn_shift_mirror_image_and_lag_are_found_within_their_sigmas(mirror, lag, jump):
    inputs, truth, settings = drive()
    result = align(inputs, slam(truth, lag, jump, yaw=not mirror), surveyed(mirror), settings)
    assert result.calibration.beacons.positions == pytest.approx(ROOM.positions, abs=0.02)
    assert result.motion.mirrored == mirror
    assert abs(result.turn + 2) < 4 * result.turn_sigma < 0.02
    assert abs(result.lag - lag) < 4 * result.lag_sigma + 1e-3 < 0.3
    assert (np.abs(result.centre - ROOM.positions.mean(0)) <= 4 * result.centre_sigma + 1e-9).all()
    assert result.jumped == pytest.approx(0.25 * jump, abs=0.06)


def test_the_reference_is_of_base_link_and_shows_each_beacons_bias():
    inputs, truth, settings = drive(offset_x=0.4, offset_y=0.2, bias="a=0.1,b=0.1,e=-0.05")
    table = align(inputs, slam(truth), surveyed(), settings).calibration.beacons
    assert table.positions == pytest.approx(ROOM.positions, abs=0.03)
    assert table.latencies * 343 / 2 == pytest.approx([0.1, 0.1, 0, 0, -0.05, 0], abs=0.02)


def test_a_flight_gives_the_height_too_and_a_table_that_is_upside_down_is_refused():
    inputs, truth, settings = drive(trajectory="drone")
    result = align(inputs, slam(truth), surveyed(lift=5), settings)
    assert result.calibration.beacons.positions == pytest.approx(ROOM.positions, abs=0.03)
    with pytest.raises(InputError, match=r"z axis is 1[78]\d°"):
        align(inputs, slam(truth), Beacons(ROOM.ids, ROOM.positions * [1, 1, -1]), settings)


def test_a_symmetric_figure_whose_mirror_image_fits_half_a_lap_later_is_refused():
    inputs, truth, settings = drive()
    with pytest.raises(InputError, match="mirror image fits"):
        align(inputs, slam(truth, -2.34), ROOM, settings)


def test_a_clock_that_is_far_off_is_refused_with_the_lag_to_give():
    inputs, truth, settings = drive()
    with pytest.raises(InputError, match=r"share no time.*--lag 500\.0"):
        align(inputs, slam(truth, 500), ROOM, settings)
    assert align(inputs, slam(truth, 500), ROOM, settings, lag=499).lag == pytest.approx(500, abs=0.1)


@pytest.mark.parametrize(
    ("trajectory", "other", "words"),
    [("shuttle", "shuttle", "mirror image fits"), ("circle", "circle", "another lag"), ("eight", "circle", "agree")],
)
def test_a_drive_that_does_not_determine_the_frame_is_refused(trajectory, other, words):
    inputs, _, settings = drive(trajectory=trajectory)
    with pytest.raises(InputError, match=words):
        align(inputs, slam(drive(trajectory=other)[1]), surveyed(), settings)


def test_a_site_that_was_surveyed_at_the_wrong_speed_takes_the_references_scale():
    inputs, truth, settings = drive(propagation_speed=350)
    result = align(inputs, slam(truth), surveyed(stretch=343 / 350), settings.changed(propagation_speed=343))
    assert result.calibration.beacons.positions == pytest.approx(ROOM.positions, abs=0.03)
    assert result.calibration.settings.propagation_speed == pytest.approx(350, abs=1)
