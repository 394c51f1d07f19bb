"""Under default settings, poor geometry and the errors of real systems never give a confident, wrong answer."""

import math

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.update import TrackState

YARD = Beacons("abcdefg", [(0, 0), (13, 1), (14, 9), (1, 11), (7, -1), (6, 12), (15, 4)])
ANTENNA = Beacons("abcd", [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
LIGHT = 299_792_458.0
RADIO = {"propagation_speed": LIGHT, "range_sigma": 0.05}
each_medium = pytest.mark.parametrize("medium", [{}, RADIO], ids=["sound", "radio"])


def assert_honest(errors):
    assert errors.confidently_wrong == 0
    assert errors.position_nees < 2


@pytest.mark.parametrize(
    "sim",
    [{"seed": 51}, {"seed": 52, "constant_sigma": 0.03, "lasting_sigma": 0.03, "range_offset": 0.1}],
    ids=["clean", "rough"],
)
def test_far_from_a_short_baseline_the_track_keeps_its_size(simulate, sim):
    run = simulate(25, ANTENNA, commands={0: (1.5, 0.05)}, **RADIO, **sim).smooth()
    for errors in run.errors():
        assert errors.coverage == 1
        distance = np.linalg.norm(errors.truths[-1].position)
        assert np.linalg.norm(errors.estimates[-1].position) == pytest.approx(distance, rel=0.03)
        assert_honest(errors)


@each_medium
def test_one_beacon_alone_does_not_pin_the_position(simulate, medium):
    drive = simulate(15, YARD, seed=33, **medium).edit(Ping, 5, 15, lambda ping: ping._replace(echoes=ping.echoes[:1]))
    run = drive.smooth()
    assert run.updates[-1].state is TrackState.LOST
    for errors in run.errors(start=5):
        assert errors.coverage < 0.5
        assert_honest(errors)


@pytest.mark.parametrize(
    ("sim", "fault"),
    [
        ({}, {"trigger_jitter": 0.3}),
        (RADIO, {"trigger_jitter": 0.3}),
        ({"one_way": True}, {"clock_drift": 5e-5}),
        ({"one_way": True}, {"wind_x": 4, "wind_y": -2}),
        ({}, {"blocked": "a=0.8,c=1.2"}),
        (RADIO, {"blocked": "a=0.8,c=1.2"}),
        ({}, {"bounced": "b,d"}),
        (RADIO, {"bounced": "b,d"}),
    ],
    ids=["jitter", "radio jitter", "drift", "wind", "blocked", "radio blocked", "bounced", "radio bounced"],
)
def test_an_error_that_is_there_from_the_first_ping_costs_little(simulate, sim, fault):
    run, clean = (simulate(12, YARD, seed=34, **sim, **each).smooth() for each in (fault, {}))
    for errors, without in zip(run.errors(start=4), clean.errors(start=4), strict=True):
        assert errors.coverage == 1
        assert errors.position_rms < 2 * without.position_rms
    for errors in run.errors(start=0):
        assert_honest(errors)


def test_radio_ranges_with_no_speed_are_not_taken_for_round_trips_of_sound(simulate):
    def as_sound(ping):
        return ping._replace(echoes=[echo._replace(delay=echo.delay * LIGHT / 343) for echo in ping.echoes])

    drive = simulate(16, YARD, seed=35, propagation_speed=LIGHT, range_sigma=0.02)
    told = drive.smooth()
    run = drive.edit(Ping, 0, 16, as_sound).smooth(propagation_speed=343.0)
    assert run.updates[-1].errors.one_way
    for errors, known in zip(run.errors(start=10), told.errors(start=10), strict=True):
        assert errors.position_rms < 1.5 * known.position_rms
    for errors in run.errors(start=0):
        assert_honest(errors)


def test_with_no_heading_the_yaws_variance_covers_a_vehicle_that_reverses(simulate):
    for errors in simulate(4, YARD, seed=36, reverse=True).smooth().errors():
        assert errors.headed == 0
        assert errors.yaw.min() > math.pi / 2
        assert errors.yaw_sigmas.max() < 2


def test_one_that_drives_forward_only_has_the_yaw_of_its_travel(simulate):
    for errors in simulate(4, YARD, seed=36).smooth(forward_only=True).errors():
        assert max(estimate.yaw_variance for estimate in errors.estimates) < 0.15**2
        assert errors.yaw_sigmas.max() < 4


@pytest.mark.parametrize("seed", [61, 62])
@pytest.mark.parametrize(
    "sim",
    [
        {"beacons": Beacons("abcd", [(0, 0), (3, 0.02), (7, -0.01), (11, 0.01)])},
        {"beacons": Beacons(YARD.ids, np.add(YARD.positions, (0, 0, 4))), "height": 0.5, "trajectory": "flight"},
    ],
    ids=["wall", "ceiling"],
)
def test_smoothing_picks_no_mirror_image_that_the_echoes_have_not_settled(simulate, sim, seed):
    run = simulate(8, seed=seed, constant_sigma=0.05, **RADIO, **sim).smooth(side="none")
    assert "mirror" in run.causes()
    for errors in run.errors(start=0):
        assert errors.coverage < 0.5
        for estimate, truth in zip(errors.estimates, errors.truths, strict=True):  # its covariance covers both
            miss = estimate.position - truth.position
            assert miss @ np.linalg.pinv(estimate.covariance[:3, :3]) @ miss < 4**2
