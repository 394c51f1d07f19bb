import gc
import math
from types import SimpleNamespace

import numpy as np
import pytest

from tdloc_ros.model import tuning
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.inputs import NANOSECONDS, Echo, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.sensors.range_errors import Noise, RangeErrors
from tdloc_ros.sensors.setup import Setup
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.sim.settings import SimSettings
from tdloc_ros.sim.simulator import Simulator
from tdloc_ros.track.history import FilterStep
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay
from tdloc_ros.track.smoother import smooth, smooth_lazily
from tdloc_ros.track.smoother.retune import first_sizes

HALL = paper_hall()
HIGH_HALL = Beacons(HALL.ids, np.column_stack([HALL.positions[:, :2], [0, 4, 4, 0, 2, 2, 4, 0, 4.5]]))
SEABED = Beacons("abcd", [(0, 400, -1300), (500, 0, -1350), (0, -500, -1330), (-500, 0, -1320)], 1.0)
SHIP = {"propagation_speed": 1500, "delay_sigma": 1e-4, "ping_rate": 0.2, "speed": 4, "acceleration": 0.1}


def drive(duration=12, beacons=HALL, **values):
    simulator = Simulator(beacons, SimSettings(**{"odometry_rate": 0, "seed": 1, **values}))
    items = list(simulator.run(duration))
    return SimpleNamespace(
        inputs=[item for item in items if not isinstance(item, TrueState)],
        truth={item.stamp_ns: item for item in items if isinstance(item, TrueState)},
        beacons=beacons,
        settings=Settings(**{**simulator.localizer_parameters(), "max_acceleration": values.get("acceleration", 3)}),
    )


def errors(estimates, run, field="position"):
    return np.array([getattr(each, field) - getattr(run.truth[each.stamp_ns], field) for each in estimates])


def rms(estimates, run, field="position"):
    return np.sqrt((errors(estimates, run, field) ** 2).sum(1).mean())


def nees(estimates, run):
    misses = errors(estimates, run)[:, :2]
    return np.mean([e @ np.linalg.solve(x.covariance[:2, :2], e) for e, x in zip(misses, estimates, strict=True)]) / 2


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"trajectory": "shuttle"},
        {"multipath": 0.2, "dropout": 0.15},
        {"polled": True},
        {"blackout_period": 7},
        {"carry_period": 5},
        {"speed": 0},
        {"trajectory": "flight", "beacons": HIGH_HALL},
        {"propagation_speed": 299792458, "delay_sigma": 5e-10},
        {"beacons": SEABED, "duration": 600, "polled": True, **SHIP},
    ],
    ids=lambda values: "-".join(values) or "plain",
)
def test_it_beats_the_causal_track_with_an_honest_covariance(values):
    run = drive(**values)
    smoothed = smooth(run.inputs, run.beacons, run.settings)
    updates = replay(Localizer(run.beacons, run.settings), run.inputs)
    causal = [update.estimate for update in updates if update.estimate]
    assert {each.stamp_ns for each in smoothed} >= {each.stamp_ns for each in causal}
    assert {each.status for each in smoothed} == {"smoothed"}
    assert rms(smoothed, run) < 0.8 * rms(causal, run)
    assert rms(smoothed, run, "velocity") < 0.6 * rms(causal, run, "velocity")
    few = len(run.beacons) == 4  # they cannot show that their errors do not last, so the covariance stays wide
    assert (0.1 if few else 0.2) < nees(smoothed, run) < 2.5


@pytest.mark.parametrize(
    "sim",
    [
        {"seconds": 10000, "ping_rate": 0.01},
        {"seconds": 400, "ping_rate": 0.2},
        {"seconds": 12, "beacons": Beacons("ab", [(-4, 0), (4, 0)])},
        {"seconds": 12, "beacons": Beacons("abc", [(5, 5, 3), (5, -5, 3), (-5, 0, 3)]), "trajectory": "flight"},
        {"seconds": 12, "odometry_rate": 50},
    ],
    ids=["a ping in 100 s", "a ping in 5 s", "two beacons", "three beacons in 3-D", "wheels"],
)
def test_where_hindsight_has_little_to_add_it_is_no_worse_than_the_live_track(simulate, sim):
    run = simulate(**sim)
    live, smoothed = run.errors(run.run(), start=0), run.smoothed_errors()
    assert smoothed.coverage >= live.coverage
    assert smoothed.position_rms < 1.02 * live.position_rms
    assert smoothed.velocity_rms < 1.02 * live.velocity_rms
    assert smoothed.position_nees < 1.6


@pytest.mark.parametrize(
    "fault",
    [
        lambda reading: reading._replace(vx=2 * reading.vx),
        lambda reading: reading._replace(vx=reading.vx / 2),
        lambda reading: reading._replace(yaw_rate=-reading.yaw_rate),
    ],
    ids=["fast", "slow", "yaw rate reversed"],
)
def test_with_wheels_that_are_always_wrong_it_is_as_good_as_with_none_live_too(simulate, fault):
    run, plain = simulate(15, odometry_rate=50).edit_wheels(0, 15, fault), simulate(15)
    assert run.errors(run.run()).position_rms < 1.1 * plain.errors(plain.run()).position_rms
    smoothed = run.smoothed_errors()
    assert smoothed.position_rms < 1.1 * plain.smoothed_errors().position_rms
    assert (smoothed.yaw_sigmas < 6).all()  # the fault may be put right, or the heading given up


@pytest.mark.parametrize("polled", [False, True])
def test_every_ping_lands_on_the_right_side_of_a_carry(polled):
    run = drive(carry_period=5, polled=polled)
    assert np.abs(errors(smooth(run.inputs, HALL, run.settings), run)).max() < 0.15


def test_warm_air_is_learnt_and_a_speed_in_the_pings_is_used():
    run = drive(8, propagation_speed=351)
    assert rms(smooth(run.inputs, HALL, Settings()), run) < 0.007
    fixed = Settings(propagation_speed_spread=0)
    assert rms(smooth([ping._replace(propagation_speed=351) for ping in run.inputs], HALL, fixed), run) < 0.007


def test_a_biased_beacon_does_not_bend_the_track():
    run = drive(8, bias="b4=0.3")
    assert rms(smooth(run.inputs, HALL, run.settings), run) < 0.007


def test_wheels_give_the_heading_in_reverse_and_move_the_estimate_to_base_link():
    faults = {"wheel_scale_error": 0.03, "gyro_bias": 0.01}
    run = drive(trajectory="shuttle", odometry_rate=20, offset_x=0.3, offset_y=-0.1, offset_z=0.2, height=0.3, **faults)
    smoothed = smooth(run.inputs, HALL, run.settings)
    assert all(each.has_heading for each in smoothed)
    assert np.abs(np.angle(np.exp(1j * errors(smoothed, run, "yaw")))).max() < 0.03
    assert rms(smoothed, run) < 0.007


def test_noisy_wheels_do_not_shrink_the_drive(simulate):
    corners = Beacons("abcd", [(-6, -5), (6, -5), (6, 5), (-6, 5)])
    radio = {"propagation_speed": 299792458, "range_sigma": 0.15, "polled": True}
    run = simulate(40, corners, odometry_rate=10, wheel_sigma=0.1, **radio)
    live, smoothed = run.smooth().errors()
    assert smoothed.position_rms < 0.8 * live.position_rms


@pytest.fixture(scope="module")
def slipping_and_then_silent():
    run = drive(odometry_rate=20)
    inputs = [
        item._replace(vx=item.vx + 1) if isinstance(item, WheelOdometry) and 3e9 < item.stamp_ns < 4e9 else item
        for item in run.inputs
        if isinstance(item, Ping) or item.stamp_ns < 8e9
    ]
    return run, smooth(inputs, HALL, run.settings)


def test_slipping_and_then_silent_wheels_do_not_drag_the_track(slipping_and_then_silent):
    run, smoothed = slipping_and_then_silent
    assert rms(smoothed, run) < 0.006
    assert smoothed[60].has_heading and not smoothed[-1].has_heading


def test_the_heading_is_back_a_second_after_a_slip(slipping_and_then_silent):
    _, smoothed = slipping_and_then_silent
    assert smoothed[50].has_heading


@pytest.mark.parametrize("slip", [0.3, -0.3])
def test_a_slip_that_the_filter_sees_late_is_left_out_from_start_to_end(simulate, slip):
    radio = {"propagation_speed": 299792458, "range_sigma": 0.08}
    slipping = simulate(13, odometry_rate=20, wheel_slip=slip, fault_time=5, fault_duration=3, **radio)
    with_wheels, without = (run.smoothed_errors(4, 9) for run in (slipping, simulate(13, **radio)))
    assert with_wheels.velocity_rms < 1.2 * without.velocity_rms


def test_wheels_that_are_left_out_between_two_slips_give_no_heading(simulate):
    run = simulate(10, odometry_rate=20)
    for start in (3, 7):
        run.edit_wheels(start, start + 1, lambda reading: reading._replace(vx=reading.vx + 1))
    assert run.smoothed_errors(3, 8).headed == 0


@pytest.mark.parametrize(("lasting", "least"), [(0.0, 0.001), (0.02, 0.006), (1.0, 0.01)])
def test_the_noise_does_not_collapse_beside_larger_lasting_errors(lasting, least):
    setup = Setup(HALL, Settings(range_sigma=0.01), speed=343)
    collapsed = RangeErrors(np.square([0, 0, 0, lasting]), blocks=(), noise=Noise(level=1e-4))
    assert 0.01 * math.sqrt(first_sizes(collapsed, setup).noise.level) == pytest.approx(least)


def test_repeated_late_and_wild_stamps_change_nothing():
    run = drive(4)
    pings, wild = run.inputs, run.inputs[5]._replace(stamp_ns=10**18)
    messy = [*pings[:10], pings[9], pings[11], pings[10], *pings[12:20], wild, *pings[20:]]
    clean = smooth(pings, HALL, run.settings)
    assert errors(smooth(messy, HALL, run.settings), run) == pytest.approx(errors(clean, run))


@pytest.mark.parametrize("shift_s", [0, 10**9])
def test_time_may_start_over_or_break_for_years(shift_s):
    first, second = drive(4), drive(4, trajectory="circle")
    later = [ping._replace(stamp_ns=ping.stamp_ns + shift_s * NANOSECONDS) for ping in second.inputs]
    smoothed = smooth(first.inputs + later, HALL, first.settings)
    assert [each.stamp_ns for each in smoothed] == [ping.stamp_ns for ping in first.inputs + later]
    back = [each._replace(stamp_ns=each.stamp_ns - shift_s * NANOSECONDS) for each in smoothed[len(first.inputs) :]]
    assert max(rms(smoothed[: len(first.inputs)], first), rms(back, second)) < 0.008


def test_too_little_to_smooth():
    run = drive(1)
    assert smooth([], HALL, Settings()) == []
    assert smooth([Ping(0, [Echo("b1", float("nan"))]), WheelOdometry(0, 1, 0, 0)], HALL, Settings()) == []
    assert rms(smooth(run.inputs[:3], HALL, Settings()), run) < 0.05


def test_a_ping_that_comes_as_one_message_an_echo_loses_none():
    run = drive(5)
    parts = [ping._replace(echoes=[echo]) for ping in run.inputs for echo in ping.echoes]
    whole, joined = (smooth(inputs, run.beacons, run.settings) for inputs in (run.inputs, parts))
    assert errors(joined[8::9], run) == pytest.approx(errors(whole, run), abs=2e-3)
    assert len(joined) == len(parts)


def test_the_result_does_not_depend_on_how_many_steps_are_held_in_memory(monkeypatch):
    run = drive(4, odometry_rate=20, imu_rate=50, dropout=0.2, carry_period=3)
    whole = smooth(run.inputs, HALL, run.settings)
    monkeypatch.setattr("tdloc_ros.track.smoother.passes._BLOCK", 7)
    for estimate, expected in zip(smooth(run.inputs, HALL, run.settings), whole, strict=True):
        np.testing.assert_allclose(estimate.position, expected.position, rtol=0, atol=1e-9)
        np.testing.assert_allclose(estimate.covariance, expected.covariance, rtol=1e-6, atol=1e-12)


@pytest.fixture
def short_windows(monkeypatch):
    def shorten():
        monkeypatch.setattr(tuning, "WINDOW_STEPS", 100)
        monkeypatch.setattr(tuning, "HINDSIGHT_STEPS", 40)
        monkeypatch.setattr(tuning, "LONGEST_WINDOW", 130)

    return shorten


def test_windows_join_into_the_track_of_the_whole(short_windows):
    run = drive(13, odometry_rate=20, imu_rate=50, dropout=0.2, bias="b4=0.05")
    whole = smooth(run.inputs, HALL, run.settings)
    short_windows()
    joined = smooth(run.inputs, HALL, run.settings)
    assert [each.stamp_ns for each in joined] == [each.stamp_ns for each in whole]
    assert all(each.has_heading for each in joined[20:])
    for estimate, expected in zip(joined, whole, strict=True):
        assert math.dist(estimate.position, expected.position) < math.sqrt(expected.covariance[:2, :2].trace())


@pytest.mark.parametrize("beacons", [HALL, Beacons("abc", [(-8, 9), (0, 9), (8, 9)])], ids=["one track", "twins"])
def test_the_steps_that_have_been_smoothed_are_let_go(short_windows, beacons):
    def count_steps():
        return sum(isinstance(each, FilterStep) for each in gc.get_objects())

    def watch(updates):
        yield from updates
        held.append(count_steps() - others)

    run, held = drive(35, beacons), []
    short_windows()
    gc.collect()
    others = count_steps()
    list(smooth_lazily(Localizer(beacons, run.settings), run.inputs, watch=watch))
    assert 40 <= held[0] < 300


@pytest.mark.parametrize("side", [1, -1])
def test_a_twin_that_outlasts_a_window_may_still_prove_real(short_windows, side):
    """Only the beacons on a line are heard at first, so the leader of then is wrong on one of the two sides."""
    beacons = Beacons("abcd", [(-8, 9 * side), (0, 9 * side), (8, 9 * side), (0, -9 * side)])
    run = drive(20, beacons)
    pings = [ping._replace(echoes=ping.echoes[:3]) if ping.stamp_ns < 15e9 else ping for ping in run.inputs]
    short_windows()
    smoothed = smooth(pings, beacons, run.settings)
    assert np.abs(errors(smoothed, run)).max() < 0.1
    assert smoothed[0].stamp_ns < 10e9 and len(smoothed) > 100
