"""Wrong echoes, wrong beacons, a wrong speed and a carried vehicle."""

import math

import numpy as np
import pytest

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import Echo, Ping, WheelOdometry
from tdloc_ros.sim.hall import paper_hall

HALL = paper_hall()
CORNERS = Beacons(HALL.ids[:4], HALL.positions[:4])
LIGHT = 299_792_458.0
POLLED_OR_NOT = pytest.mark.parametrize("polled", [False, True], ids=["whole pings", "polled"])


def causes(updates):
    return [problem.cause for update in updates for problem in update.problems]


@POLLED_OR_NOT
def test_multipath(simulate, polled):
    drive = simulate(20, multipath=0.2, dropout=0.1, polled=polled)
    errors = drive.errors(drive.run(), start=2)
    assert errors.coverage > 0.9
    assert np.percentile(errors.position, 80) < (0.08 if polled else 0.013)
    assert errors.position.max() < (0.5 if polled else 0.04)
    assert errors.position_nees < 2


@POLLED_OR_NOT
@pytest.mark.parametrize("seed", range(2))
def test_heavy_multipath_neither_silences_nor_misleads_it(simulate, polled, seed):
    drive = simulate(20, multipath=0.4, polled=polled, seed=seed)
    errors = drive.errors(drive.run(), start=3)
    assert errors.coverage > 0.97
    assert errors.confidently_wrong < 0.01
    assert np.percentile(errors.position, 80) < (0.1 if polled else 0.014)


@pytest.mark.parametrize("seed", range(3))
def test_one_of_four_polled_beacons_that_is_wrong_from_the_start_does_not_pass_for_cold_air(simulate, seed):
    drive = simulate(20, CORNERS, polled=True, bias="b2=0.5", seed=seed)
    updates = drive.run()
    errors = drive.errors(updates, start=10)
    assert errors.coverage == 1
    assert errors.confidently_wrong == 0
    assert updates[-1].propagation_speed == pytest.approx(343, abs=1)


@pytest.mark.parametrize("seed", [9, 23])
def test_whole_pings_of_four_beacons_find_the_one_that_is_wrong_from_the_start(simulate, seed):
    drive = simulate(15, CORNERS, bias="b2=0.5", seed=seed)
    updates = drive.run()
    assert drive.errors(updates, start=0).confidently_wrong == 0
    errors = drive.errors(updates, start=5)
    assert errors.coverage == 1
    assert errors.position.max() < 0.06


def test_until_it_is_known_which_of_four_beacons_is_wrong_the_covariance_covers_both(simulate):
    drives = [simulate(4, CORNERS, polled=True, bias="b2=0.5", seed=seed) for seed in range(8)]
    assert np.mean([drive.errors(drive.run(), start=0.8).confidently_wrong for drive in drives]) < 0.02


def test_one_of_four_beacons_may_go_wrong_on_the_way(simulate):
    drive = simulate(15, CORNERS).lengthen(3, 15, {"b2": 0.5})
    errors = drive.errors(drive.run())
    assert errors.coverage == 1
    assert errors.position.max() < 0.06


def test_small_biases_widen_the_covariance(simulate):
    def nees(seed):
        biases = np.random.default_rng(seed).normal(0, 0.02, len(HALL))
        drive = simulate(10, ping_rate=30, seed=seed).lengthen(0, 10, dict(zip(HALL.ids, biases, strict=True)))
        return drive.errors(drive.run(), start=2.5).position_nees

    assert 0.5 < np.mean([nees(seed) for seed in range(5)]) < 1.6


@POLLED_OR_NOT
def test_a_burst_from_one_beacon(simulate, polled):
    drive = simulate(10, polled=polled).lengthen(3, 7, {"b3": 0.6})
    updates = drive.run()
    assert drive.errors(updates).position.max() < (0.15 if polled else 0.025)
    verdicts = [(drive.seconds(u), echo.accepted) for u in updates for echo in u.echoes if echo.beacon == "b3"]
    assert not any(accepted for time_s, accepted in verdicts if 3 <= time_s < 7)
    assert next(accepted for time_s, accepted in verdicts if time_s > 8)


@POLLED_OR_NOT
@pytest.mark.parametrize("fault", ["moved", "swapped"])
def test_a_wrong_beacon_table(simulate, polled, fault):
    drive, positions = simulate(12, polled=polled), HALL.positions.copy()
    if fault == "moved":
        positions[3, 0] += 0.5
    else:
        positions[[0, 4]] = positions[[4, 0]]
    drive.beacons = Beacons(HALL.ids, positions)
    errors = drive.errors(drive.run(), start=3)
    assert errors.coverage > 0.95
    assert np.percentile(errors.position, 80) < (0.06 if polled else 0.012)


@pytest.mark.parametrize("speed", [343, 352], ids=["right speed", "warm"])
def test_a_carried_vehicle_is_found_within_five_pings(simulate, speed):
    drive = simulate(6, carry_period=3, propagation_speed=speed)
    updates = drive.run(propagation_speed=343)
    assert causes(updates[30:35]) == ["restart"]
    assert drive.errors(updates[30:31]).position_nees < 4  # still the old position, but not a confident one
    assert updates[31].estimate is None  # two pings have spoken against the old track
    errors = drive.errors(updates, start=3.2)
    assert errors.coverage == 1
    assert errors.position.max() < 0.04


@pytest.mark.parametrize("beacons", [HALL, CORNERS], ids=["nine beacons", "four"])
def test_a_polled_vehicle_that_is_carried_is_found_within_a_window(simulate, beacons):
    drive = simulate(20, beacons, carry_period=5, polled=True)
    updates = drive.run()
    for carried in (5, 10, 15):
        assert "restart" in causes(updates[10 * carried : 10 * carried + 8])
        errors = drive.errors(updates, start=carried + 0.8, end=carried + 5)
        assert errors.coverage == 1
        assert errors.position.max() < 0.2


@pytest.mark.parametrize("kind", ["from elsewhere", "garbage"])
def test_a_single_bad_ping_does_not_move_the_track(simulate, kind):
    drive = simulate(5)
    echoes = drive.pings[5].echoes
    if kind == "garbage":
        echoes = [Echo(name, np.random.default_rng(row).uniform(0.01, 0.06)) for row, name in enumerate(HALL.ids)]
    updates = drive.edit(Ping, 3, 3.05, lambda ping: ping._replace(echoes=echoes)).run()
    assert updates[30].estimate.status == "coasting"
    assert not causes(updates)
    errors = drive.errors(updates)
    assert errors.coverage == 1
    assert errors.position.max() < 0.04


@pytest.mark.parametrize("metres", [0.08, 0.12, 0.2])
def test_nor_does_one_that_is_only_a_little_off(simulate, metres):
    drive = simulate(5)
    place = drive.simulator.truth(3).position
    longer = np.linalg.norm(HALL.positions - place - [metres, 0, 0], axis=1) - np.linalg.norm(
        HALL.positions - place, axis=1
    )
    errors = drive.errors(drive.lengthen(3, 3.05, dict(zip(HALL.ids, longer, strict=True))).run())
    assert errors.coverage == 1
    assert errors.position.max() < 0.03
    assert errors.velocity.max() < 0.2


def test_a_track_on_the_wrong_side_of_coplanar_beacons_is_brought_back(simulate):
    drive = simulate(3, Beacons(HALL.ids, HALL.positions + np.array([0, 0, 3])), trajectory="flight")
    localizer = drive.localizer(side="above")
    assert [localizer.add_ping(ping) for ping in drive.pings[:20]][-1].estimate.position[2] > 3
    localizer.configure(localizer.settings.changed(side="below"))
    updates = [localizer.add_ping(ping) for ping in drive.pings[20:]]
    assert drive.errors(updates[4:]).position.max() < 0.1


def test_a_mirror_ambiguity_starts_no_track(simulate):
    drive = simulate(1, Beacons(HALL.ids, HALL.positions + np.array([0, 0, 3])), trajectory="flight")
    assert not any(update.estimate for update in drive.run(side="none"))


@POLLED_OR_NOT
@pytest.mark.parametrize("speed", [334.0, 352.0], ids=["15 degrees colder", "15 degrees warmer"])
def test_the_speed_of_sound_is_learnt(simulate, speed, polled):
    drive = simulate(6, propagation_speed=speed, polled=polled)
    updates = drive.run(propagation_speed=343)
    errors = drive.errors(updates)
    assert errors.coverage == 1
    assert np.percentile(errors.position, 80) < (0.05 if polled else 0.011)
    assert updates[-1].propagation_speed == pytest.approx(speed, abs=0.7)


def test_a_spread_of_zero_fixes_the_speed(simulate):
    updates = simulate(2, propagation_speed=343.5).run(propagation_speed=343, propagation_speed_spread=0)
    assert {update.propagation_speed for update in updates} == {343}


@pytest.mark.parametrize("spread", [0, 0.02])
def test_a_speed_in_the_message_takes_precedence(simulate, spread):
    drive = simulate(3, propagation_speed=1480, delay_sigma=2e-5)
    drive.edit(Ping, 0, 3, lambda ping: ping._replace(propagation_speed=1480.0))
    updates = drive.run(propagation_speed=343, propagation_speed_spread=spread)
    assert updates[-1].propagation_speed == pytest.approx(1480, abs=2)
    assert drive.errors(updates).position.max() < 0.03


def test_radio_learns_a_range_offset_and_leaves_the_speed_of_light_alone(simulate):
    drive = simulate(10, propagation_speed=LIGHT, delay_sigma=7e-10, bias="*=0.2")
    updates = drive.run()
    assert updates[-1].propagation_speed == LIGHT
    assert abs(np.mean([echo.residual for update in updates[20:] for echo in update.echoes])) < 0.02
    assert drive.errors(updates).position_nees < 1.6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_no_data_breaks_it_and_it_recovers(simulate, seed):
    """Spoilt pings may raise a finding that withholds the estimate, and that takes some seconds to lapse."""
    drive, random = simulate(20, odometry_rate=20), np.random.default_rng(seed)

    def pick(*values):
        return values[random.integers(len(values))]

    def spoil(item):
        if random.random() < 0.5:
            return item
        stamp_ns = item.stamp_ns + pick(0, 0, 0, 1, -(10**8), 10**9, -3 * 10**9, 10**18, -(10**18))
        if isinstance(item, WheelOdometry):
            return WheelOdometry(stamp_ns, pick(0, 50, -3, math.nan), pick(0, 1e300), pick(0, 90, math.inf))
        echoes = [
            Echo(name, pick(delay, delay, 1e-5, 1.5, math.nan), pick(0, 0, 1e-30, 100))
            for name, delay, _ in item.echoes
        ]
        return Ping(stamp_ns, echoes[: random.integers(10)], pick(0, 0, 0, 4.0, 1500.0, 3e8))

    updates = drive.edit(tuple, 1, 8, spoil).run()
    for estimate in filter(None, (update.estimate for update in updates)):
        assert np.isfinite([*estimate.position, *estimate.velocity, estimate.yaw, estimate.yaw_variance]).all()
        assert np.linalg.eigvalsh(estimate.covariance[:2, :2]).min() > 0
    errors = drive.errors(updates[-20:])
    assert errors.coverage == 1
    assert errors.position.max() < 0.04
