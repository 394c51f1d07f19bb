"""A rangefinder, a barometer or a depth gauge holds z where the beacons cannot, and one that fails does no harm."""

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Barometer, Depth, Mount, Rangefinder

PLACES = [(0, 0), (11, 1), (12, 9), (1, 10), (6, -1), (5, 11)]
HEIGHTS = np.array([0.6, 3.4, 0.9, 3.1, 2.8, 1.2])


def site(heights):
    return Beacons("abcdef", np.column_stack([PLACES, np.broadcast_to(heights, len(PLACES))]))


RADIO = {"propagation_speed": 299_792_458.0, "range_sigma": 0.08, "seed": 21}
SITES = {"rangefinder": site(HEIGHTS), "barometer": site(HEIGHTS), "depth": site(HEIGHTS - 5)}
LEVEL_SITES = {
    "rangefinder": {"beacons": site(4.0), "height": 0.5},
    "barometer": {"beacons": site(4.0), "height": 0.5},
    "depth": {"beacons": site(-0.5), "height": -6.0},
}
SHARES = {"rangefinder": 0.15, "barometer": 0.9, "depth": 0.3}  # of the error in z that the beacons alone leave
each_sensor = pytest.mark.parametrize("sensor", SITES)


@pytest.fixture
def fly(simulate):
    """The flight climbs from 1 s to 9 s, and then sinks until 17 s. With a `rate` of 0 it has no height sensor."""

    def flight(seconds, sensor, rate=20, **sim):
        usual = {"beacons": SITES[sensor], "trajectory": "flight", f"{sensor}_rate": rate, **RADIO}
        return simulate(seconds, **usual | sim)

    return flight


def assert_honest(errors):
    assert errors.coverage == 1
    assert errors.height_sigmas.max() < 4
    assert np.mean(errors.height_sigmas**2) < 2
    assert errors.position_nees < 1.6


@each_sensor
def test_it_cuts_the_error_in_z(fly, sensor):
    run, plain = fly(12, sensor).smooth(), fly(12, sensor, rate=0).smooth()
    assert run.causes() == set()
    for errors, without in zip(run.errors(), plain.errors(), strict=True):
        assert_honest(errors)
        assert errors.height_rms < SHARES[sensor] * without.height_rms


@each_sensor
def test_level_beacons_need_no_side(fly, sensor):
    since = 5 if sensor == "barometer" else 0.5  # it has no zero, so only a climb tells up from down
    run = fly(8, sensor, **LEVEL_SITES[sensor]).smooth(side="none")
    for errors in run.errors(start=since):
        assert_honest(errors)
        assert errors.height_rms < 0.25
    assert all(errors.height_sigmas.max() < 4 for errors in run.errors(start=0))


def test_flying_over_tables_does_not_move_z(fly):
    drive = fly(20, "rangefinder", furniture=0.7)
    drive.edit(Rangefinder, 0, 1, lambda reading: None)  # until it has left the one that it starts over
    ranges = [item.range for item in drive.inputs if isinstance(item, Rangefinder)]
    assert np.count_nonzero(np.abs(np.diff(ranges)) > 0.5) >= 6
    run = drive.smooth()
    assert run.causes() == set()
    for errors in run.errors(start=2):
        assert_honest(errors)
        assert errors.height_rms < 0.02


@pytest.mark.parametrize("parked", [0, 30], ids=["and leaving it", "and staying"])
def test_nor_does_starting_over_one_for_long(fly, parked):
    drive, plain = (fly(10, "rangefinder", rate, furniture=0.7, parked=parked) for rate in (20, 0))
    first = next(item for item in drive.inputs if isinstance(item, Rangefinder))
    assert first.range == pytest.approx(drive.simulator.truth(0).position[2] - 0.7, abs=0.05)
    for errors, without in zip(drive.smooth().errors(start=4), plain.smooth().errors(start=4), strict=True):
        assert_honest(errors)
        assert errors.height_rms < 1.2 * without.height_rms


def test_a_barometers_drift_is_learnt(fly):
    steady, drifting = (fly(40, "barometer", barometer_drift=drift, ping_rate=5).smooth() for drift in (0, 0.02))
    for errors, without in zip(drifting.errors(start=25), steady.errors(start=25), strict=True):
        assert_honest(errors)
        assert errors.height_rms < without.height_rms + 0.03  # its zero has moved by 0.5 to 0.8 m


@pytest.mark.parametrize("fault", ["stops", "sticks", "saturates", "lies"])
@each_sensor
def test_one_that_fails_is_named_and_set_aside(fly, sensor, fault):
    since = 11 if (sensor, fault) == ("depth", "saturates") else 4  # while its reading grows
    run = fly(since + 7, sensor, height_fault=fault, fault_time=since).smooth()
    plain = fly(since + 7, sensor, rate=0).smooth()
    for errors, without in zip(run.errors(start=since), plain.errors(start=since), strict=True):
        assert_honest(errors)
        assert errors.height_rms < without.height_rms + 0.03
    assert run.causes(end=since) == set()
    assert [cause.split()[0] for cause in run.causes(start=since)] == [sensor]


@pytest.mark.parametrize("sensor", ["rangefinder", "depth"])
def test_its_mount_is_used(fly, sensor):
    drive = fly(4, sensor, height_mount="0,0,-0.3", offset_z=0.2)
    assert all(errors.height_rms < 0.03 for errors in drive.smooth().errors())
    drive.inputs = [item for item in drive.inputs if not isinstance(item, Mount)]
    assert drive.errors(drive.run()).height_rms > 0.06


def test_a_drones_lean_does_not_lengthen_the_rangefinders_beam(fly):
    drive = fly(10, "rangefinder", trajectory="drone", speed=4, acceleration=5, imu_rate=100, height_mount="0.2,0,-0.1")
    for errors in drive.smooth().errors(start=4):
        assert_honest(errors)
        assert errors.height_rms < 0.02


def test_in_two_dimensions_they_do_no_harm(simulate):
    drive = simulate(4, height=0.4, rangefinder_rate=20, barometer_rate=20, depth_rate=20, furniture=0.2, seed=22)
    run = drive.smooth()
    plain = drive.edit((Rangefinder, Barometer, Depth), 0, 4, lambda reading: None).smooth()
    assert run.causes() == set()
    for errors, without in zip(run.errors(), plain.errors(), strict=True):
        assert {estimate.position[2] for estimate in errors.estimates} == {0.4}
        assert errors.position == pytest.approx(without.position, abs=1e-4)
