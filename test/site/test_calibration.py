from functools import cache

import numpy as np
import pytest
from scipy.linalg import orthogonal_procrustes

from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import AnyPing, Echo, Ping
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.site.calibration import calibrate

HALL = paper_hall()


@cache
def drive(**values):
    simulator = Simulator(HALL, SimSettings(**{"odometry_rate": 0, "ping_rate": 5, "seed": 2, **values}))
    return [item for item in simulator.run(22) if isinstance(item, AnyPing)]


def truthful(change, seconds=22, **values):
    """Pings, with the metres added that `change` gives for each beacon's row and the vehicle's true position."""
    items = list(Simulator(HALL, SimSettings(**{"odometry_rate": 0, "ping_rate": 5, **values})).run(seconds))
    truth = {item.stamp_ns: item.position for item in items if isinstance(item, TrueState)}

    def changed(echo, position):
        return Echo(echo.beacon, echo.delay + change(HALL.index[echo.beacon], position) * 2 / 343)

    pings = (item for item in items if isinstance(item, Ping))
    return [ping._replace(echoes=[changed(echo, truth[ping.stamp_ns]) for echo in ping.echoes]) for ping in pings]


def shifted(shifts):
    return Beacons(HALL.ids, HALL.positions + shifts)


def rough_hall(seed):
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(HALL))
    return shifted(0.5 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))


@pytest.mark.parametrize("move_beacons", [False, True])
def test_a_right_site_is_left_alone_but_for_the_noise(move_beacons):
    result = calibrate(drive(multipath=0.1), HALL, Settings(delay_sigma=4e-4), move_beacons=move_beacons)
    assert (result.beacons.positions == HALL.positions).all() and not result.beacons.latencies.any()
    assert result.settings.propagation_speed == 343
    assert result.settings.delay_sigma == pytest.approx(7.94e-5, rel=0.1)
    assert result.settings.lasting_sigma == 0
    assert not (result.swapped or result.moved or result.rough or result.seldom_heard or result.findings)


def test_lasting_errors_are_measured_and_not_taken_for_faults_of_the_site():
    result = calibrate(drive(lasting_sigma=0.06), HALL, Settings(), move_beacons=True)
    assert result.settings.lasting_sigma == pytest.approx(0.06, rel=0.25)
    assert (result.beacons.positions == HALL.positions).all() and not result.beacons.latencies.any()
    assert result.settings.propagation_speed == 343


def test_latencies_are_found_among_lasting_errors_within_their_stated_uncertainty():
    true = np.linspace(-0.1, 0.4, 9)
    bias = ",".join(f"{name}={metres}" for name, metres in zip(HALL.ids, true, strict=True))
    result = calibrate(drive(lasting_sigma=0.06, bias=bias), HALL, Settings())
    miss = result.beacons.latencies - true * 2 / 343
    assert np.abs(miss).max() * 343 / 2 < 0.08 and (np.abs(miss) < 3 * result.latency_sigma).all()


def bend(wavenumber, phase):
    """Errors that follow the place, as sums of random waves. The arguments are RMS values, in rad/m and rad."""
    waves = np.random.default_rng(0).normal(0, 1, (len(HALL), 8, 3)) * [wavenumber, wavenumber, phase]
    return lambda row, position: 0.025 * np.sin(waves[row] @ [*position[:2], 1]).sum()


def test_errors_that_come_back_on_every_lap_move_no_beacon():
    pings = truthful(bend(0.6, 6), 90, ping_rate=2, trajectory="circle")
    result = calibrate(pings, HALL, Settings(), move_beacons=True)
    assert (result.beacons.positions == HALL.positions).all() and not result.rough


def test_the_mean_of_such_errors_over_the_drive_is_no_latency():
    result = calibrate(truthful(bend(0.25, 5), 44, ping_rate=2, trajectory="circle"), HALL, Settings())
    assert not result.beacons.latencies.any()
    assert result.settings.lasting_sigma > 0.02


def test_ranges_through_a_wall_are_left_out_and_change_nothing():
    def wall(row, position):
        return (0.2 + 0.05 * row) * (HALL.positions[row, 0] * position[0] < 0)

    result = calibrate(truthful(wall), HALL, Settings(), move_beacons=True)
    assert (result.beacons.positions == HALL.positions).all() and not result.beacons.latencies.any()
    assert result.settings.propagation_speed == 343 and result.settings.lasting_sigma < 0.01
    assert result.obstructed == pytest.approx(1 / 3, abs=0.05)


def test_a_beacon_that_gives_nonsense_is_named_and_left_alone():
    rng = np.random.default_rng(0)
    result = calibrate(truthful(lambda row, _: rng.uniform(0, 50) * (row == 1), bias="b4=0.3"), HALL, Settings())
    assert np.flatnonzero(result.beacons.latencies).tolist() == [3]
    assert result.findings and all("b2" in finding for finding in result.findings)


def test_several_transducers_an_imu_and_wheels_are_all_taken():
    values = SimSettings(transducers="a=0.3,0,0;b=-0.1,0,0", in_turn=True, imu_rate=50, odometry_rate=20, bias="b4=0.3")
    inputs = [item for item in Simulator(HALL, values).run(10) if not isinstance(item, TrueState)]
    result = calibrate(inputs, HALL, Settings())
    assert result.beacons.latencies * 343 / 2 == pytest.approx(0.3 * (np.arange(9) == 3), abs=0.01)
    assert result.after.overall < 0.02


def test_a_fault_that_calibration_cannot_mend_is_named():
    with pytest.raises(InputError, match="millimetres"):
        calibrate(drive(), Beacons(HALL.ids, 1000 * HALL.positions), Settings())


def test_a_scale_that_no_weather_explains_is_refused():
    with pytest.raises(InputError, match=r"every range is 1\.4 times"):
        calibrate(drive(propagation_speed=245), HALL, Settings())


def test_latencies_and_speed_are_told_apart_within_their_stated_uncertainty():
    result = calibrate(drive(bias="b1=-0.1,b4=0.3,*=0.1", propagation_speed=350), HALL, Settings())
    true = np.array([-0.1, 0.1, 0.1, 0.3, 0.1, 0.1, 0.1, 0.1, 0.1]) * 2 / 350
    assert (np.abs(result.beacons.latencies - true) < 3.5 * result.latency_sigma).all()
    assert result.latency_sigma.max() < 0.02 * 2 / 350
    assert abs(result.speed_factor - 350 / 343) < 3.5 * result.speed_factor_sigma < 0.01
    assert result.after.overall < 0.015 < 0.03 < result.before.overall


def test_only_the_beacon_that_is_late_changes():
    result = calibrate(drive(bias="b4=1.5"), HALL, Settings())
    assert np.flatnonzero(result.beacons.latencies).tolist() == [3]
    assert result.before.median[3] == pytest.approx(1.5, abs=0.02)
    assert result.settings.propagation_speed == 343 and not result.moved


@pytest.mark.parametrize(("latency", "stated", "within"), [(0.1, 0, 2e-5), (1.0, 0, 3e-5), (1.0, 1.001, 3e-5)])
def test_a_reply_latency_that_dwarfs_the_room_is_found_and_not_taken_for_a_distant_drive(latency, stated, within):
    result = calibrate(drive(reply_latency=latency), Beacons(HALL.ids, HALL.positions, stated), Settings())
    assert result.beacons.latencies == pytest.approx(latency, abs=within)
    assert result.settings.propagation_speed == 343 and result.after.overall < 0.015


def test_a_latency_that_puts_every_echo_out_of_range_is_refused_with_that_reason():
    with pytest.raises(InputError, match=r"beyond max_range.*rough latency"):
        calibrate(drive(reply_latency=5.0), HALL, Settings())


def test_a_wrong_speed_in_the_pings_is_reported_and_not_blamed_on_the_beacons():
    result = calibrate([ping._replace(propagation_speed=338) for ping in drive()], HALL, Settings())
    assert result.speed_factor == pytest.approx(343 / 338, abs=1e-3)
    assert result.settings.propagation_speed == 343 and not result.beacons.latencies.any()


@pytest.mark.parametrize("move_beacons", [False, True])
def test_light_is_a_better_ruler_than_the_table(move_beacons):
    light = Settings(propagation_speed=299792458, delay_sigma=2e-10)
    pings = drive(propagation_speed=light.propagation_speed, delay_sigma=light.delay_sigma)
    table = Beacons(HALL.ids, 1.01 * HALL.positions)
    result = calibrate(pings, table, light, move_beacons=move_beacons)
    assert result.settings.propagation_speed == light.propagation_speed
    assert result.beacons.positions == pytest.approx((HALL if move_beacons else table).positions, abs=0.015)
    assert any("add --move-beacons" in finding for finding in result.findings) != move_beacons


def test_a_table_that_is_too_large_is_shrunk_and_the_speed_is_kept():
    result = calibrate(drive(), Beacons(HALL.ids, 1.05 * HALL.positions), Settings(), move_beacons=True)
    assert result.settings.propagation_speed == 343
    assert result.beacons.positions == pytest.approx(HALL.positions, abs=0.01)


def test_wheels_that_back_the_table_put_the_blame_on_the_speed():
    simulator = Simulator(HALL, SimSettings(ping_rate=5, odometry_rate=20, propagation_speed=328))
    inputs = [item for item in simulator.run(22) if not isinstance(item, TrueState)]
    result = calibrate(inputs, HALL, Settings(), move_beacons=True)
    assert result.settings.propagation_speed == pytest.approx(328, abs=0.5)
    assert (result.beacons.positions == HALL.positions).all()


def test_drives_in_different_weather_are_fitted_together():
    warm = drive(bias="b4=0.2", propagation_speed=349, trajectory="circle")[:80]
    result = calibrate(drive(bias="b4=0.2"), HALL, Settings(), other_drives=[warm], move_beacons=True)
    assert result.beacons.latencies * 343 / 2 == pytest.approx(0.2 * (np.arange(9) == 3), abs=0.01)
    assert result.settings.propagation_speed == 343 and (result.beacons.positions == HALL.positions).all()
    assert result.after.overall < 0.015


def test_latencies_that_are_only_right_with_a_speed_that_cannot_be_written_are_not_written():
    pings = [ping._replace(propagation_speed=335) for ping in drive(bias="*=0.15")]
    result = calibrate(pings, HALL, Settings())
    assert not result.beacons.latencies.any() and result.after.overall == result.before.overall
    assert "correct it in the driver" in result.findings[0] and "would make the site fit worse" in result.findings[1]


def test_one_way_sound_is_not_taken_for_a_round_trip_with_lasting_errors():
    result = calibrate(drive(one_way=True), HALL, Settings(), move_beacons=True)
    assert result.settings.lasting_sigma == 0 and result.after.overall < 0.013


def test_echoes_with_no_ids_are_refused():
    with pytest.raises(InputError, match="no ids"):
        calibrate(drive(unlabelled=1.0), HALL, Settings())


def test_a_tape_measure_half_a_metre_off_is_refined_in_its_own_frame():
    table = rough_hall(1)
    result = calibrate(drive(), table, Settings(), move_beacons=True)
    found, true, given = (x.positions[:, :2] - x.positions[:, :2].mean(0) for x in (result.beacons, HALL, table))
    assert np.sqrt(((found @ orthogonal_procrustes(found, true)[0] - true) ** 2).sum(1).mean()) < 0.02
    assert orthogonal_procrustes(found, given)[0] == pytest.approx(np.eye(2), abs=1e-6)
    assert result.beacons.positions.mean(0) == pytest.approx(table.positions.mean(0))
    assert result.obstructed < 0.01
    assert result.rough and result.settings.propagation_speed == 343 and not result.beacons.positions[:, 2].any()


@pytest.mark.parametrize(("distance", "move_beacons"), [(0.2, False), (2.0, True)])
def test_a_moved_beacon_is_named_and_spoils_no_other(distance, move_beacons):
    table = shifted(np.outer(np.arange(9) == 2, [distance, 0, 0]))
    result = calibrate(drive(), table, Settings(), move_beacons=move_beacons)
    assert list(result.moved) == ["b3"] and result.moved["b3"] == pytest.approx([-distance, 0, 0], abs=0.02)
    assert result.beacons.positions == pytest.approx((HALL if move_beacons else table).positions, abs=0.02)
    assert not result.beacons.latencies.any()


def test_a_group_that_was_measured_apart_is_moved_and_the_others_stay():
    table = shifted(np.outer(HALL.positions[:, 0] > 0, [0.25, 0.3, 0]) + np.outer(np.arange(9) == 6, [0.2, 0, 0]))
    result = calibrate(drive(), table, Settings(), move_beacons=True)
    assert result.beacons.positions == pytest.approx(HALL.positions, abs=0.02)


def test_swapped_beacons_are_named_and_put_right():
    table = Beacons(HALL.ids, HALL.positions[[4, 1, 2, 3, 0, 5, 6, 7, 8]])
    result = calibrate(drive(), table, Settings())
    assert result.swapped == {"b1": "b5", "b5": "b1"}
    assert (result.beacons.positions == HALL.positions).all()


@pytest.mark.parametrize(
    ("order", "height", "words"), [([2, 1, 0, 3], 0.0, "either . and . are swapped"), ([0, 1, 2, 3], 0.4, "set height")]
)
def test_a_swap_that_symmetry_leaves_open_and_a_wrong_height_are_not_papered_over(order, height, words):
    room = Beacons("abcd", [(0, 0, 2), (8, 0, 2), (8, 6, 2), (0, 6, 2)])
    pings = [item for item in Simulator(room, SimSettings(ping_rate=5)).run(16) if isinstance(item, Ping)]
    with pytest.raises(InputError, match=words):
        calibrate(pings, Beacons(room.ids, room.positions[order]), Settings(height=height))


def test_a_beacon_that_is_not_heard_is_left_alone():
    table = Beacons([*HALL.ids, "attic"], [*HALL.positions, (20, 0, 0)])
    result = calibrate(drive(bias="*=0.1"), table, Settings())
    assert result.never_heard == ["attic"]
    assert result.beacons.latencies == pytest.approx([0.2 / 343] * 9 + [0], abs=2e-5)


@pytest.mark.parametrize(
    ("values", "words"),
    [({"speed": 0}, "stood still"), ({"trajectory": "shuttle"}, "straight line"), ({"dropout": 0.95}, "usable echoes")],
)
def test_a_drive_that_cannot_calibrate_is_refused_with_advice(values, words):
    with pytest.raises(InputError, match=f"{words}.*figure of eight"):
        calibrate(drive(**values), rough_hall(0), Settings(), move_beacons=True)


@pytest.mark.parametrize("measurement", ["arrivals", "ring"])
def test_the_offsets_of_receivers_are_found_from_time_differences(measurement):
    true = np.linspace(-0.2, 0.2, 9)
    bias = ",".join(f"{name}={metres}" for name, metres in zip(HALL.ids, true, strict=True))
    result = calibrate(drive(measurement=measurement, bias=bias, range_sigma=0.02), HALL, Settings(range_sigma=0.05))
    miss = result.beacons.latencies - true * 2 / 343
    assert np.abs(miss).max() * 343 / 2 < 0.02 and (np.abs(miss) < 3 * result.latency_sigma).all()
    assert result.settings.range_sigma == pytest.approx(0.02, rel=0.15)
