"""The layout is found from the echoes alone, through the faults of real devices."""

import numpy as np
import pytest

from tdloc_ros.model.inputs import Mount
from tdloc_ros.numerics.differentiate import differentiate
from tdloc_ros.site.survey import survey
from tdloc_ros.site.survey.keyframes import Sightings
from tdloc_ros.site.survey.layout import Layout, Model
from tdloc_ros.site.survey.relax import SightingTerm

RADIO = {"propagation_speed": 299_792_458, "range_sigma": 0.04, "lasting_sigma": 0.05, "range_offset": 0.15}


@pytest.mark.parametrize(
    ("faults", "metres"),
    [
        ({"multipath": 0.15, "dropout": 0.2, "blackout_period": 9, "blackout_duration": 2}, 0.06),
        ({"polled": True, "stale": True, "ping_rate": 12, "parked": 3, "seconds": 20}, 0.08),
        ({"transducers": "a=0.3,0,0;b=-0.2,0.1,0.2", "in_turn": True, "ping_rate": 10}, 0.05),
        ({**RADIO, "trajectory": "lawnmower", "seconds": 24}, 0.4),
    ],
    ids=["outliers and gaps", "polled and stale", "two transducers", "lasting errors"],
)
def test_a_room(Drive, faults, metres):
    drive = Drive.simulated(**faults)
    result = survey(drive.inputs, drive.settings, drive.known())
    assert result.beacons.ids == drive.truth.ids
    assert not result.unplaced and len(result.warnings) == faults.get("stale", 0)
    drive.check(result, metres)


def test_of_transducers_with_no_mounts_one_is_used(Drive):
    drive = Drive.simulated(transducers="a=0.4,0,0;b=-0.4,0,0", in_turn=True, ping_rate=10)
    inputs = [item for item in drive.inputs if not isinstance(item, Mount)]
    result = survey(inputs, drive.settings, drive.known())
    drive.check(result, 0.05)
    assert "only the pings of 'a' are used" in result.warnings[0]


def test_heights_and_latencies_that_were_left_blank_are_found(Drive):
    drive = Drive.simulated(bias="b2=0.7,*=0.4", trajectory="lawnmower", seconds=20)
    result = survey(drive.inputs, drive.settings)
    drive.check(result, 0.15)
    assert result.beacons.positions[:, 2] == pytest.approx(drive.truth.positions[:, 2], abs=0.25)
    assert result.beacons.latencies * 343 / 2 == pytest.approx([0.4, 0.7, 0.4, 0.4, 0.4, 0.4], abs=0.2)
    assert "blank heights were fitted" in result.warnings[0]


@pytest.mark.parametrize(("bias", "shows"), [(0.3, True), (0.1, False)])
def test_one_slow_beacon_is_found_or_else_allowed_for(Drive, bias, shows):
    drive = Drive.simulated(bias=f"b3={bias}", ping_rate=10)
    result = survey(drive.inputs, drive.settings, drive.known())
    drive.check(result, 0.08 if shows else 0.15)
    late = (result.beacons.latencies[2] - np.median(result.beacons.latencies)) * 343 / 2
    assert not shows or late == pytest.approx(bias, abs=0.06)


def test_a_flat_drive_in_three_dimensions_is_surveyed_once_the_heights_are_given(Drive):
    drive = Drive.simulated(trajectory="lawnmower")
    drive.check(survey(drive.inputs, drive.settings.changed(dimensions=3), drive.known()), 0.25)


def test_a_flight_under_a_level_ceiling_gets_the_side_to_run_with(Drive):
    ceiling = [(0, 0, 5), (9, 0.5, 5), (8.5, 7, 5), (-0.5, 6, 5), (4, 3, 5), (5, -1, 5)]
    drive = Drive.simulated(ceiling, trajectory="flight")
    result = survey(drive.inputs, drive.settings.changed(side="none"), drive.known())
    drive.check(result, 0.15)
    assert (result.frame.vertical, result.settings.side) == ("side", "below")


def test_a_hall_is_joined_up_along_the_drive(Drive):
    grid = [(6 * column, 6 * row, 3) for column in range(8) for row in range(3)]
    positions = grid + np.random.default_rng(1).uniform(-1, 1, (24, 3))
    drive = Drive.simulated(positions, 50, trajectory="lawnmower", max_range=12, multipath=0.05, ping_rate=4)
    assert max(len(ping.echoes) for ping in drive.inputs) <= 12
    result = survey(drive.inputs, drive.settings, drive.known())
    assert len(result.beacons) == 24
    drive.check(result, 0.08)


def test_the_jacobian_of_the_sightings():
    rng = np.random.default_rng(0)
    layout = Layout(rng.normal(size=(3, 4)), rng.normal(size=(2, 4)), 0.1)
    model = Model(2, np.zeros((3, 4)), np.ones((3, 4)), layout.keyframes, 0.1)
    term = SightingTerm(layout, Sightings(np.arange(6) // 3, np.arange(6) % 3, np.ones(6), np.zeros(6)), model, None)
    numerical = -differentiate(lambda at: term.linearize(at).residual, term.start)
    assert term.linearize(term.start).jacobian == pytest.approx(
        np.take_along_axis(numerical, term.columns, 1), abs=1e-6
    )


def test_two_drives_in_different_weather_make_one_layout(Drive):
    cold = Drive.simulated(trajectory="circle", seconds=12)
    warm = Drive.simulated(trajectory="lawnmower", seconds=10, propagation_speed=348, seed=1)
    result = survey(cold.inputs, cold.settings, cold.known(), other_drives=[warm.inputs])
    cold.check(result, 0.05)
    assert result.echoes.min() > len(cold.inputs) and result.residual < 0.016
