"""Late, repeated and wild stamps, gaps and jumps; the states; and changing the settings on the way."""

import gc
import sys

import numpy as np
import pytest

from tdloc_ros.model.inputs import Imu, Ping
from tdloc_ros.model.update import TrackState

SECOND = 10**9
TRACKING_OR_NOT = pytest.mark.parametrize("tracking", [True, False])


def feed(localizer, inputs):
    """As a node does: each input at once."""
    answers = [localizer.add_ping(x) if isinstance(x, Ping) else localizer.add(x) for x in inputs]
    return [answer for answer, item in zip(answers, inputs, strict=True) if isinstance(item, Ping)]


def causes(updates):
    return [problem.cause for update in updates for problem in update.problems]


def delayed(inputs, lateness):
    return sorted(inputs, key=lambda item: item.stamp_ns + lateness(item) * SECOND)


@pytest.mark.parametrize("lateness", [0.06, 0.9])
def test_pings_after_newer_odometry_give_the_offline_answer(simulate, assert_same, lateness):
    drive = simulate(8, odometry_rate=50, blackout_period=7, blackout_duration=4)
    drive.edit(Ping, 0, 8, lambda ping: ping if ping.echoes else None)
    live = feed(drive.localizer(), delayed(drive.inputs, lambda item: lateness * isinstance(item, Ping)))
    assert_same(live, drive.run())


@pytest.mark.parametrize("polled", [False, True])
def test_any_order_within_the_lag_ends_in_the_same_track(simulate, assert_same, polled):
    drive, random = simulate(4, odometry_rate=50, polled=polled), np.random.default_rng(0)
    shuffled = delayed(drive.inputs, lambda item: random.uniform(0, 0.7) * (1 < drive.seconds(item) < 3))
    updates = feed(drive.localizer(), shuffled)
    assert not causes(updates)
    assert_same(updates[-2:], drive.run()[-2:])


def test_a_late_ping_is_answered_at_its_own_stamp(simulate, assert_same):
    drive = simulate(3)
    pings = drive.pings
    assert_same(feed(drive.localizer(), [*pings[:20], *pings[21:26], pings[20]])[-1:], drive.run()[20:21])


@TRACKING_OR_NOT
def test_repeats_count_once(simulate, assert_same, tracking):
    drive = simulate(2, odometry_rate=50)
    updates = feed(drive.localizer(tracking=tracking), [item for item in drive.inputs for _ in range(2)])
    assert causes(updates) == ["repeat"] * 20
    assert not any(update.estimate or update.fix for update in updates[1::2])
    assert_same(updates[::2], drive.run(tracking=tracking))


def test_imu_readings_that_are_sent_again_do_not_hasten_its_start(simulate, assert_same):
    drive = simulate(2, imu_rate=100)
    again = [item for item in drive.inputs[:8] if isinstance(item, Imu)]
    assert_same(feed(drive.localizer(), [*drive.inputs[:8], *again, *again, *drive.inputs[8:]]), drive.run())


def test_one_ping_may_come_as_several_messages(simulate):
    drive = simulate(3)
    parts = [ping._replace(echoes=echoes) for ping in drive.pings for echoes in (ping.echoes[:5], ping.echoes[5:])]
    updates = feed(drive.localizer(), parts)
    assert not causes(updates)
    np.testing.assert_allclose(updates[-1].estimate.position, drive.run()[-1].estimate.position, atol=2e-3)


def test_one_ping_from_beyond_the_lag_is_not_a_jump(simulate, assert_same):
    drive = simulate(4)
    updates = feed(drive.localizer(), [*drive.pings[:30], drive.pings[3], *drive.pings[30:]])
    late = updates.pop(30)
    assert (causes([late]), late.estimate, late.state) == (["too late"], None, TrackState.TRACKING)
    assert_same(updates, drive.run())


@TRACKING_OR_NOT
@pytest.mark.parametrize("polled", [False, True])
def test_a_backward_jump_starts_over(simulate, assert_same, tracking, polled):
    drive = simulate(4, odometry_rate=50, polled=polled)
    localizer = drive.localizer(tracking=tracking)
    first, second = feed(localizer, drive.inputs), feed(localizer, drive.inputs)
    assert causes(second[2:]) == ["time jump"]
    start = 5 if polled else 2
    assert_same(second[start:], first[start:])


@TRACKING_OR_NOT
@pytest.mark.parametrize("error", [-1.7e9, -5, 5, 1.7e9])
def test_one_wild_ping_stamp_poisons_nothing(simulate, assert_same, tracking, error):
    drive = simulate(4, odometry_rate=50)
    expected, wild = drive.run(tracking=tracking), drive.pings[20]
    drive.inputs.insert(drive.inputs.index(wild), wild._replace(stamp_ns=wild.stamp_ns + round(error * SECOND)))
    localizer = drive.localizer(tracking=tracking)
    assert_same(feed(localizer, drive.inputs)[21:], expected[20:])
    assert localizer.state_at(60 * SECOND) is TrackState.LOST


def test_a_stamp_that_is_wild_within_the_lag_does_little_harm(simulate):
    drive = simulate(4).edit(Ping, 2, 2.05, lambda ping: ping._replace(stamp_ns=ping.stamp_ns + 550_000_000))
    updates = drive.run()
    errors = drive.errors(updates[21:])
    assert errors.coverage == 1
    assert errors.position.max() < 0.03


@pytest.mark.parametrize("error", [-1e6, 1e6])
def test_one_wild_odometry_stamp_poisons_nothing(simulate, assert_same, error):
    drive = simulate(3, odometry_rate=50)
    expected, wild = drive.run(), drive.inputs[100]
    drive.inputs.insert(100, wild._replace(stamp_ns=wild.stamp_ns + round(error * SECOND), vx=-2.0))
    assert_same(drive.run(), expected)


@pytest.mark.parametrize("gap", [3, 3600, 1e8])
def test_a_long_gap_poisons_nothing(simulate, gap):
    drive = simulate(4, propagation_speed=348)
    drive.edit(Ping, 0, 2, lambda ping: ping._replace(stamp_ns=ping.stamp_ns - round(gap * SECOND)))
    errors = drive.errors(drive.run(propagation_speed=343), start=2)
    assert errors.coverage == 1
    assert errors.position.max() < 0.03


def test_the_states_in_turn(simulate):
    drive = simulate(7, blackout_period=6, blackout_duration=4)
    localizer = drive.localizer()
    assert (localizer.state_at(0), localizer.predict(0)) == (TrackState.ACQUIRING, None)
    updates = feed(localizer, drive.inputs)
    states = [update.state.value for update in updates]
    assert [state for state, before in zip(states, ["", *states], strict=False) if state != before] == [
        "tracking",
        "coasting",
        "lost",
        "tracking",
    ]
    assert all((update.estimate is None) == (update.state is TrackState.LOST) for update in updates)
    spreads = [update.estimate.covariance[0, 0] for update in updates if update.state is TrackState.COASTING]
    assert spreads == sorted(spreads)
    assert drive.errors(updates, start=2, end=6).position_nees < 2


def test_predictions_between_pings(simulate, assert_same):
    drive, updates = simulate(3), []
    localizer = drive.localizer()
    for ping in drive.pings:
        updates.append(localizer.add_ping(ping))
        ahead = localizer.predict(ping.stamp_ns + SECOND // 20)
    assert ahead.status == "tracking"
    assert np.linalg.norm(ahead.position - drive.simulator.truth(2.95).position) < 0.03
    assert ahead.covariance[0, 0] > updates[-1].estimate.covariance[0, 0]
    assert localizer.predict(int(3.5 * SECOND)).status == "coasting"
    assert (localizer.predict(10 * SECOND), localizer.state_at(10 * SECOND)) == (None, TrackState.LOST)
    assert_same(updates, drive.run())


def test_reset_starts_over(simulate, assert_same):
    drive = simulate(2, odometry_rate=50)
    localizer = drive.localizer()
    first = feed(localizer, drive.inputs)
    localizer.reset()
    assert localizer.state_at(2 * SECOND) is TrackState.ACQUIRING
    assert_same(feed(localizer, drive.inputs), first)


def test_the_fix_stays_plain_while_tracking(simulate):
    drive = simulate(2, propagation_speed=344)
    tracked, plain = drive.run(propagation_speed=343), drive.run(propagation_speed=343, tracking=False)
    for update, other in zip(tracked, plain, strict=True):
        assert update.fix.status is other.fix.status
        assert update.fix.evidence.cost == other.fix.evidence.cost


@pytest.mark.parametrize(
    "change", [{"max_acceleration": 5}, {"delay_sigma": 1e-4}, {"propagation_speed": 348}, {"max_lag": 0}]
)
def test_the_track_goes_on_under_new_settings(simulate, change):
    drive = simulate(4, propagation_speed=348)
    localizer = drive.localizer(propagation_speed=343)
    feed(localizer, drive.pings[:20])
    localizer.configure(localizer.settings.changed(**change))
    updates = feed(localizer, drive.pings[20:])
    assert drive.errors(updates).velocity.max() < 0.2
    assert updates[-1].propagation_speed == pytest.approx(348, abs=0.5)


def test_fixing_the_speed_on_the_way_takes_effect(simulate):
    drive = simulate(2, propagation_speed=343.6)
    localizer = drive.localizer(propagation_speed=343)
    feed(localizer, drive.pings[:10])
    localizer.configure(localizer.settings.changed(propagation_speed_spread=0))
    assert feed(localizer, drive.pings[10:])[-1].propagation_speed == 343


def test_a_setting_that_is_not_live_starts_over(simulate):
    drive = simulate(1)
    localizer = drive.localizer()
    feed(localizer, drive.pings)
    localizer.configure(localizer.settings.changed(height=0.01))
    assert localizer.state_at(SECOND) is TrackState.ACQUIRING


@pytest.mark.parametrize("blackout", [False, True])
def test_memory_does_not_grow(simulate, blackout):
    """From the time when the diagnosis has its fill of pings and readings, which is a minute of these."""
    drive = simulate(85, odometry_rate=100).edit(Ping, 2, 85 * blackout, lambda ping: None)
    localizer, blocks = drive.localizer(), []
    for start, end in ((0, 65), (65, 85)):
        feed(localizer, [item._replace() for item in drive.inputs if start <= drive.seconds(item) < end])
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 200  # one object for each ping, or for every tenth reading
