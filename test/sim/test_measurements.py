import collections
import itertools
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import brentq

from tdloc_ros.model.delay import solve_delays, steady_path
from tdloc_ros.model.errors import SettingError
from tdloc_ros.model.inputs import Ping, WheelOdometry
from tdloc_ros.model.range_error import persistence
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator

HALL = paper_hall()


def simulator(**values):
    return Simulator(HALL, SimSettings(**values))


def ranges(count=300, **values):
    """(count, 9) metres, NaN where not heard."""
    source = simulator(**values)
    table = np.full((count, len(HALL)), np.nan)
    for row in range(count):
        for echo in source.ping(row / 10).echoes:
            table[row, HALL.index[echo.beacon]] = echo.delay * 343 / 2
    return table


@pytest.mark.parametrize("speed", [343, 299_792_458])
def test_at_constant_velocity_the_echoes_are_those_of_the_closed_form(speed):
    source = simulator(trajectory="line", delay_sigma=0, propagation_speed=speed, reply_latency=10 / speed, height=0.4)
    truth = source.truth(1)
    expected = solve_delays(steady_path(truth.position, truth.velocity), HALL.positions, speed, 10 / speed)
    assert [echo.delay for echo in source.ping(1).echoes] == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("trajectory", ["circle", "flight"])
def test_on_a_curve_the_echoes_follow_the_transducer_and_not_the_closed_form(trajectory):
    offset = {"offset_x": 0.4, "offset_y": -0.2, "offset_z": 0.3}
    source = simulator(trajectory=trajectory, delay_sigma=0, reply_latency=0.5, **offset)

    def transducer(time):
        truth = source.truth(time)
        arm = (0.4 - 0.2j) * np.exp(1j * truth.yaw)
        return truth.position + np.array([arm.real, arm.imag, 0.3])

    def mismatch(delay, anchor):
        return sum(np.linalg.norm(transducer(3 + time) - anchor) for time in (0, delay)) - 343 * (delay - 0.5)

    delays = np.array([echo.delay for echo in source.ping(3).echoes])
    assert delays == pytest.approx([brentq(mismatch, 0.5, 1, (anchor,)) for anchor in HALL.positions], abs=1e-10)
    straight = solve_delays(
        steady_path(transducer(3), (transducer(3.001) - transducer(3)) * 1000), HALL.positions, 343.0, 0.5
    )
    assert np.abs(delays - straight).max() > 1e-4


def test_noise_has_the_stated_size_and_follows_the_seed():
    noise = (ranges() - ranges(delay_sigma=0)) * 2 / 343
    assert noise.std() == pytest.approx(7.94e-5, rel=0.05)
    assert abs(noise.mean()) < 5e-6
    assert (ranges(5, seed=3) == ranges(5, seed=3)).all()
    assert (ranges(5, seed=3) != ranges(5, seed=4)).all()


def test_dropouts_and_multipath_strike_their_share_and_leave_the_rest_alone():
    excess = ranges(dropout=0.15, multipath=0.2) - ranges()
    assert np.isnan(excess).mean() == pytest.approx(0.15, abs=0.02)
    heard = excess[np.isfinite(excess)]
    late = heard[np.abs(heard) > 1e-9]
    assert len(late) / len(heard) == pytest.approx(0.2, abs=0.025)
    assert (late.min(), late.max()) == pytest.approx((0.2, 3), abs=0.05)


def test_beacons_out_of_range_are_not_heard():
    source = simulator()
    distances = np.array(
        [np.linalg.norm(source.truth(row / 10).position - HALL.positions, axis=1) for row in range(99)]
    )
    assert (np.isfinite(ranges(99, max_range=6)) == (distances <= 6)).all()


def test_polled_beacons_answer_in_turn():
    assert (np.isfinite(ranges(18, polled=True)) == np.vstack([np.eye(9)] * 2)).all()


def test_blackouts_end_each_period():
    silent = np.isnan(ranges(200, blackout_period=10, blackout_duration=3)).all(axis=1)
    assert np.flatnonzero(silent).tolist() == [*range(70, 100), *range(170, 200)]


def test_bias_is_in_the_echoes_but_only_latency_is_in_the_table():
    excess = ranges(20, speed=0, bias="b4 = 0.21, *=-0.05", reply_latency=0.002) - ranges(20, speed=0)
    assert excess - 0.343 == pytest.approx(np.tile([-0.05] * 3 + [0.21] + [-0.05] * 5, (20, 1)))
    assert (simulator(bias="b4=0.21", reply_latency=0.002).beacons.latencies == 0.002).all()


def distances(count, **values):
    source = simulator(**values)
    return np.array([np.linalg.norm(source.truth(row / 10).position - HALL.positions, axis=1) for row in range(count)])


def test_one_way_ranges_are_the_distances_at_the_stamp_with_their_offset_and_scale():
    found = ranges(20, one_way=True, delay_sigma=0, range_offset=0.75, range_scale_error=0.07)
    assert found == pytest.approx(1.07 * distances(20) + 0.75, abs=1e-12)


def test_noise_may_be_stated_in_metres_and_suits_radio_if_it_is_not():
    assert (ranges(range_sigma=0.05) - ranges(delay_sigma=0)).std() == pytest.approx(0.05, rel=0.05)
    assert simulator(propagation_speed=3e8).localizer_parameters()["delay_sigma"] == pytest.approx(0.2 / 3e8)


def test_lasting_errors_have_their_size_and_decay_as_the_model_says():
    drive = {"trajectory": "circle", "one_way": True}  # 0.2 m a ping
    error = ranges(1000, lasting_sigma=0.1, **drive) - ranges(1000, **drive)
    assert error.std() == pytest.approx(0.1, rel=0.1)
    expected = persistence(1.0, 0.5, distances(125, **drive)).mean()
    assert np.mean(error[5:] * error[:-5]) / error.var() == pytest.approx(expected, abs=0.05)


def test_a_beacons_constant_is_shared_by_the_transducers_and_a_lasting_error_is_not():
    for name, shared in ("constant_sigma", True), ("lasting_sigma", False):
        source = simulator(transducers="a=0,0,0;b=0,0,0", delay_sigma=0, speed=0, **{name: 0.1})
        first, second = source.pings(0)
        assert (first.echoes == second.echoes) == shared
    error = ranges(3, speed=0, constant_sigma=0.1) - ranges(3, speed=0)
    assert error == pytest.approx(np.tile(error[0], (3, 1)))
    assert 0.04 < error.std() < 0.2


def test_a_seed_gives_the_draws_of_earlier_releases():
    assert ranges(2, seed=3, multipath=0.2, lasting_sigma=0.05, constant_sigma=0.1)[1, :3] == pytest.approx(
        [6.31716, 7.481108, 6.466292]
    )


def test_jitter_and_drift_are_shared_by_a_ping():
    jitter = ranges(trigger_jitter=0.1) - ranges()
    assert np.ptp(jitter, axis=1).max() < 1e-9
    assert jitter.std() == pytest.approx(0.1, rel=0.15)
    drift = ranges(11, clock_drift=2e-5) - ranges(11)
    assert drift[10] == pytest.approx(np.full(9, 343 * 2e-5))


def test_sound_drifts_with_the_air():
    seconds = ranges(1, one_way=True, delay_sigma=0, wind_x=4, wind_y=-3)[0] / 343
    centres = simulator().truth(0).position + np.outer(seconds, [4, -3, 0])
    assert np.linalg.norm(HALL.positions - centres, axis=1) == pytest.approx(343 * seconds)


def test_blocked_and_bounced_beacons_read_long_while_the_fault_lasts():
    exact = {"one_way": True, "delay_sigma": 0}
    found = ranges(9, blocked="b1=0.8", bounced="b5", fault_time=0.25, fault_duration=0.3, **exact)
    expected = distances(9)
    for row in (3, 4, 5):
        expected[row, 0] += 0.8
        expected[row, 4] = np.linalg.norm(simulator().truth(row / 10).position - [8, 0, 0])
    assert found == pytest.approx(expected)


def test_wheels_slip_and_gyros_jump_while_the_fault_lasts():
    plain = simulator(trajectory="circle", imu_rate=50)
    faulty = simulator(trajectory="circle", imu_rate=50, wheel_slip=0.5, gyro_step=0.1, fault_time=1, fault_duration=1)
    for time, size in (0, 0), (1, 1), (2, 0):
        wheels = np.subtract(faulty.wheel_odometry(time)[1:4], plain.wheel_odometry(time)[1:4])
        rates = np.subtract(faulty.imu(time).angular_velocity, plain.imu(time).angular_velocity)
        assert [*wheels, *rates] == pytest.approx(size * np.array([1, 0, 0.1, 0, 0, 0.1]))


def test_a_poor_imus_biases_wander():
    source = simulator(speed=0, imu_rate=100, imu_gyro_sigma=0, imu_gyro_drift=0.01)
    rates = np.array([source.imu(step / 100).angular_velocity for step in range(200)])
    assert np.diff(rates, axis=0).std() == pytest.approx(0.001, rel=0.1)


def test_in_reverse_the_vehicle_keeps_its_path_and_faces_away():
    ahead, back = simulator(wheel_sigma=0), simulator(wheel_sigma=0, reverse=True)
    assert back.truth(2).position == pytest.approx(ahead.truth(2).position)
    assert np.cos(back.truth(2).yaw - ahead.truth(2).yaw) == pytest.approx(-1)
    assert back.wheel_odometry(2).vx == pytest.approx(-ahead.wheel_odometry(2).vx)


def test_coarse_ranges_are_rounded():
    assert ranges(20, range_step=0.05) == pytest.approx(np.round(ranges(20) / 0.05) * 0.05)


@pytest.mark.parametrize("silence", [{"polled": True}, {"dropout": 0.3}, {"blackout_period": 4}])
def test_a_stale_device_repeats_what_it_did_not_hear(silence):
    expected = ranges(50, **silence)
    for before, row in itertools.pairwise(expected):
        row[np.isnan(row)] = before[np.isnan(row)]
    np.testing.assert_array_equal(ranges(50, stale=True, **silence), expected)


def test_each_transducer_hears_from_its_own_mount():
    source = simulator(transducers="a=0.3,0.1,0.2;b=-0.2,0,0.5", height=1, one_way=True, delay_sigma=0)
    *mounts, truth, _, first, second = source.run(0.01)
    assert truth.position[2] == pytest.approx(0.8)
    for mount, ping in zip(mounts, (first, second), strict=True):
        arm = complex(*mount.position[:2]) * np.exp(1j * truth.yaw)
        expected = np.linalg.norm(
            truth.position + np.r_[arm.real, arm.imag, mount.position[2]] - HALL.positions, axis=1
        )
        assert ping.transducer == mount.frame
        assert [echo.delay * 343 / 2 for echo in ping.echoes] == pytest.approx(expected)


def test_transducers_take_turns_until_one_fails():
    source = simulator(transducers="a=0.3,0,0;b=0,0,0", in_turn=True, failed_transducer="a", fault_time=0.35)
    assert "".join(record.transducer for record in source.run(0.8) if isinstance(record, Ping)) == "ababbb"


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"bias": "b4"}, "must look like"),
        ({"bias": "b4=nan"}, "must look like"),
        ({"bias": "b44=1"}, "'b44' is not in"),
        ({"transducers": "a=1,2"}, "transducers must look like"),
        ({"transducers": "a=1,0,0;a=2,0,0"}, "transducers must look like"),
        ({"transducers": "a=1,0,0", "offset_x": 1}, "not both"),
        ({"failed_transducer": "a"}, "'a' is not one of"),
        ({"imu_mount": "0,0,nan,0,0,0"}, "imu_mount must be"),
        ({"imu_fault": "stops"}, "set imu_rate"),
        ({"blocked": "b44=1"}, "blocked: 'b44' is not in"),
        ({"bounced": "b1,b44"}, "bounced: 'b44' is not in"),
        ({"wind_x": 4}, "set one_way"),
        ({"wind_x": 400, "one_way": True}, "wind must be at most"),
        ({"measurement": "ring", "false_echoes": 1}, "only to measurement delays"),
        ({"height_fault": "lies"}, "set rangefinder_rate or"),
        ({"height_mount": "1,2", "depth_rate": 1}, "height_mount must be"),
        ({"speed": 300}, "half of propagation_speed"),
        ({"blackout_period": 2}, "longer than blackout_duration"),
    ],
)
def test_impossible_settings_are_named(values, words):
    with pytest.raises(SettingError, match=words):
        simulator(**values)


def test_wheels_have_the_stated_errors():
    source = simulator(trajectory="circle", wheel_scale_error=0.05, gyro_bias=0.02)
    vx, vy, yaw_rate = np.array([source.wheel_odometry(step / 50)[1:4] for step in range(2000)]).T
    assert (vx.mean(), yaw_rate.mean()) == pytest.approx((2 * 1.05, 0.5 + 0.02), abs=0.002)
    assert (vx.std(), yaw_rate.std()) == pytest.approx((0.02, 0.01), rel=0.1)
    assert not vy.any()


@pytest.mark.parametrize(("gyro_bias", "low", "high"), [(0, 0, 2e-3), (0.02, 0.2, 3)])
def test_the_odom_pose_drifts_only_through_the_wheels_errors(gyro_bias, low, high):
    source = simulator(wheel_sigma=0, gyro_sigma=0, gyro_bias=gyro_bias)
    for step in range(1201):
        source.wheel_odometry(step / 50)
    start, end = source.truth(0), source.truth(24)
    moved = complex(*(end.position - start.position)[:2]) * np.exp(-1j * start.yaw)
    x, y, yaw = source.odom_pose
    assert low <= abs(complex(x, y) - moved) < high
    assert np.exp(1j * yaw) == pytest.approx(np.exp(1j * (end.yaw - start.yaw + gyro_bias * 24)), abs=1e-3)


def test_a_run_is_in_order_and_keeps_nanoseconds():
    start = 1_700_000_000_123_456_789
    records = list(Simulator(HALL, start_ns=start).run(2))
    stamps = [record.stamp_ns for record in records]
    assert stamps == sorted(stamps)
    assert collections.Counter(map(type, records)) == {Ping: 20, TrueState: 20, WheelOdometry: 100}
    assert [record.stamp_ns - start for record in records if isinstance(record, Ping)] == [*range(0, 2 * 10**9, 10**8)]


def test_odometry_can_be_off_without_changing_the_pings():
    with_wheels = [record for record in simulator().run(1) if isinstance(record, Ping)]
    assert [record for record in simulator(odometry_rate=0).run(1) if not isinstance(record, TrueState)] == with_wheels


def test_an_endless_run_holds_no_history():
    records = simulator().run(float("inf"))
    collections.deque(itertools.islice(records, 2000), maxlen=0)
    tracemalloc.start()
    collections.deque(itertools.islice(records, 5000), maxlen=0)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 30_000


def test_localizer_parameters_are_valid_settings_even_for_exact_echoes():
    settings = Settings(**simulator(delay_sigma=0, height=0.3, speed=5).localizer_parameters())
    assert (settings.height, settings.max_speed) == (0.3, 5)
