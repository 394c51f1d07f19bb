"""A repeated range is no new evidence, unless the vehicle is parked and its ranges are coarse."""

import pytest

from tdloc_ros.model.inputs import Ping
from tdloc_ros.model.update import TrackState

COARSE = {"range_sigma": 0.002, "range_step": 0.03}


def complaints(updates):
    return {problem.message for update in updates for problem in update.problems}


@pytest.mark.parametrize(
    "sim",
    [
        {"polled": True},
        {"polled": True, "speed": 0.25},
        {"polled": True, "range_step": 0.001},
        {"polled": True, "range_step": 0.01, "range_sigma": 0.06, "propagation_speed": 299_792_458.0},
        {"dropout": 0.4},
    ],
    ids=["one new range a ping", "creeping", "in millimetres", "radio in centimetres", "lost echoes"],
)
def test_a_device_that_repeats_old_ranges_is_as_good_as_one_that_does_not(simulate, sim):
    drive, plain = simulate(10, stale=True, **sim), simulate(10, **sim)
    updates = drive.run()
    errors = drive.errors(updates)
    assert errors.coverage == 1
    assert errors.position_rms < 1.2 * plain.errors(plain.run()).position_rms
    assert errors.position_nees < 1.6
    assert complaints(updates) == {"the device repeats old ranges in place of new ones; the repeats were left out"}


@pytest.mark.parametrize("speed", [2, 0.25])
@pytest.mark.parametrize("seed", range(2))
def test_its_table_may_be_full_of_old_ranges_from_the_first_ping(simulate, speed, seed):
    drive = simulate(11, stale=True, polled=True, speed=speed, seed=seed).edit(Ping, 0, 3, lambda ping: None)
    errors = drive.errors(drive.run(), start=5)
    assert errors.coverage == 1
    assert errors.position_nees < 2


def test_frozen_ranges_lose_the_track_and_do_not_park_it(simulate):
    drive = simulate(12, blackout_period=10, blackout_duration=6, stale=True)
    updates = drive.run()
    assert updates[99].state is TrackState.LOST
    assert any("frozen" in message for message in complaints(updates))
    assert drive.errors(updates).confidently_wrong == 0
    assert drive.errors(updates, start=10).coverage == 1


@pytest.mark.parametrize(
    "sim",
    [{"range_step": 0.01}, {"range_step": 0.05}, {"polled": True}, {"multipath": 0.15, "dropout": 0.1}],
    ids=["flickering", "constant", "polled", "multipath"],
)
def test_a_parked_vehicle_with_coarse_ranges_keeps_its_track(simulate, sim):
    drive = simulate(12, speed=0, **{**COARSE, **sim})
    updates = drive.run(range_sigma=0.015)
    errors = drive.errors(updates, start=2)
    assert errors.coverage == 1
    assert errors.position.max() < 0.04
    assert errors.position_nees < 1.6
    assert not complaints(updates)


@pytest.mark.parametrize("stale", [{}, {"stale": True, "polled": True}], ids=["fresh", "from a device that repeats"])
def test_so_does_one_that_stops_and_goes(simulate, stale):
    drive = simulate(16, commands={0: (1, 0.3), 4: (0, 0), 12: (1, 0)}, **COARSE, **stale)
    errors = drive.errors(drive.run(range_sigma=0.015))
    assert errors.coverage == 1
    assert errors.position.max() < 0.1
    assert errors.confidently_wrong == 0
    assert errors.position_nees < 1.6
