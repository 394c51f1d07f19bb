"""Time differences of arrival in each form, and fast streams of lone measurements."""

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import AnyPing

PLACES = [(0, 0), (11, 1), (12, 9), (1, 10), (6, -1), (5, 11), (13, 4)]
YARD = Beacons("abcdefg", PLACES)
CEILING = Beacons("abcdefg", [(x, y, 4) for x, y in PLACES])
CAGE = Beacons("abcdefgh", [(x, y, z) for x, y in PLACES[:4] for z in (0.3, 3.6)])
SIGMA = 0.08  # m
RADIO = {"propagation_speed": 299_792_458.0, "range_sigma": SIGMA, "seed": 41}
each_form = pytest.mark.parametrize("form", ["ring", "pairs", "arrivals"])


def assert_tracks(errors, rms):
    assert errors.coverage == 1
    assert errors.position_rms < rms
    assert errors.confidently_wrong == 0
    assert errors.position_nees < 1.6


@each_form
@pytest.mark.parametrize("sim", [{"range_sigma": 0.02, "seed": 42}, RADIO], ids=["sound", "radio"])
def test_the_track_beats_one_measurement_and_hindsight_beats_the_track(simulate, form, sim):
    run = simulate(10, YARD, measurement=form, **sim).smooth()
    live, smoothed = run.errors()
    assert run.causes() == set()
    assert_tracks(live, rms=sim["range_sigma"])
    assert_tracks(smoothed, rms=0.8 * live.position_rms)


@each_form
@pytest.mark.parametrize("fault", [{"blocked": "c=1"}, {"multipath": 0.1}], ids=["blocked", "multipath"])
def test_a_path_that_reads_long_does_not_pull_it(simulate, form, fault):
    for errors in simulate(10, YARD, measurement=form, **fault, **RADIO).smooth().errors():
        assert_tracks(errors, rms=SIGMA)


@each_form
def test_an_imu_and_a_rangefinder_each_help_a_drone(simulate, form):
    sensors = {}, {"imu_rate": 100}, {"rangefinder_rate": 20}
    drives = [simulate(12, CAGE, measurement=form, trajectory="drone", **sensor, **RADIO) for sensor in sensors]
    for plain, inertial, ranging in zip(*(drive.smooth().errors(start=4) for drive in drives), strict=True):
        assert_tracks(plain, rms=1.5 * SIGMA)
        assert_tracks(inertial, rms=plain.position_rms)
        assert inertial.estimates[-1].has_heading
        assert inertial.yaw_sigmas.max() < 4
        assert_tracks(ranging, rms=plain.position_rms)
        assert ranging.height_rms < 0.015


@each_form
def test_with_a_rangefinder_level_beacons_need_no_side(simulate, form):
    drive = simulate(5, CEILING, measurement=form, trajectory="flight", height=0.5, rangefinder_rate=20, **RADIO)
    for errors in drive.smooth(side="none").errors():
        assert_tracks(errors, rms=SIGMA)


@pytest.mark.parametrize("imu_rate", [0, 100], ids=["alone", "with an IMU"])
@pytest.mark.parametrize("form", ["delays", "ring", "pairs"])
def test_each_ping_of_a_fast_stream_is_answered_and_alike_live_and_offline(simulate, assert_same, form, imu_rate):
    sim = {"measurement": form, "trajectory": "drone", "polled": True, "ping_rate": 300, "imu_rate": imu_rate}
    drive = simulate(3, CAGE, **sim, **RADIO)
    run = drive.smooth()
    assert [update.stamp_ns for update in run.updates] == [ping.stamp_ns for ping in drive.pings]
    live, smoothed = run.errors(start=0.5)
    assert_tracks(live, rms=SIGMA)
    assert_tracks(smoothed, rms=0.8 * live.position_rms)
    assert np.all(live.height_sigmas < 4)

    drive.delay(lambda item: 0.03 * isinstance(item, AnyPing))
    assert_same(drive.feed(drive.localizer())[150:], run.updates[150:])


def test_an_imu_that_lags_behind_a_fast_stream_is_used_whoever_asks_in_between(simulate, assert_same):
    drive = simulate(9, CAGE, measurement="ring", trajectory="drone", polled=True, ping_rate=100, imu_rate=100, **RADIO)
    prompt = drive.errors(drive.run(), start=7)
    drive.delay(lambda item: 0.08 * (not isinstance(item, AnyPing)))
    updates, asked, localizer = drive.feed(drive.localizer()), [], drive.localizer()
    for item in drive.inputs:
        if isinstance(item, AnyPing):
            asked.append(localizer.add_ping(item))
        else:
            localizer.add(item)
            localizer.state_at(item.stamp_ns)
    assert_same(asked[50:], updates[50:])
    assert updates[-1].estimate.has_heading
    assert drive.errors(updates, start=7).position_rms < 1.1 * prompt.position_rms
