"""Late, repeated and wild stamps, a clock that jumps back, and sensors on another clock."""

import numpy as np
import pytest

from tdloc_ros.intake import number_stretches, take_recording
from tdloc_ros.intake.events import Heard, Reading, Restart, Retraction
from tdloc_ros.model.inputs import Echo, Ping, WheelOdometry

SECOND = 10**9


def shifted(item, seconds):
    return item._replace(stamp_ns=item.stamp_ns + round(seconds * SECOND))


def stamps(events):
    return [(type(event), event.stamp_ns) for event in events]


def test_any_order_within_the_lag_loses_nothing(drive):
    run, random = drive(4, odometry_rate=50), np.random.default_rng(0)
    expected = stamps(run.take().events)
    run.take(sorted(run.inputs, key=lambda item: item.stamp_ns + random.uniform(0, 0.7) * SECOND))
    assert not run.problems
    assert sorted(stamps(run.events), key=repr) == sorted(expected, key=repr)


@pytest.mark.parametrize("measurement", ["ranges", "pairs", "arrivals"])
def test_repeats_count_once(drive, measurement):
    run = drive(2, odometry_rate=50, **({} if measurement == "ranges" else {"measurement": measurement}))
    expected = stamps(run.take().events)
    assert stamps(run.take([item for item in run.inputs for _ in range(2)]).events) == expected
    assert run.causes == ["repeat"] * 20


def test_a_ping_may_come_in_parts(drive):
    run = drive(1)
    run.take([ping._replace(echoes=part) for ping in run.pings for part in (ping.echoes[:5], ping.echoes[5:])])
    assert (len(run.heard), run.problems) == (20, [])


@pytest.mark.parametrize(
    ("error", "cause"), [(-1e9, "too late"), (-5, "too late"), (5, "wild stamp"), (1e9, "wild stamp")]
)
def test_one_wild_ping_leaves_no_trace_in_a_recording(drive, error, cause):
    run = drive(4, odometry_rate=50)
    (expected,) = take_recording(run.inputs, run.beacons, run.settings).stretches
    run.inputs.insert(run.inputs.index(run.pings[20]), shifted(run.pings[20], error))
    taken = take_recording(run.inputs, run.beacons, run.settings)
    assert [stamps(stretch) for stretch in taken.stretches] == [stamps(expected)]
    assert [problem.cause for problem in taken.problems] == [cause]
    assert any(isinstance(event, Retraction) for event in run.take().events) == (error > 0)


@pytest.mark.parametrize("error", [-1e6, 1e6])
def test_one_wild_reading_is_dropped(drive, error):
    run = drive(3, odometry_rate=50)
    expected = stamps(run.take().events)
    wheels = [item for item in run.inputs if isinstance(item, WheelOdometry)]
    run.inputs.insert(100, shifted(wheels[80], error))
    assert (stamps(run.take().events), run.problems) == (expected, [])


def test_after_a_jump_back_the_events_are_those_of_a_fresh_start(drive):
    run = drive(4, odometry_rate=50)
    expected = sorted(stamps(run.take().events), key=repr)
    events = run.take(run.inputs * 2).events
    assert sorted(stamps(events[events.index(Restart()) + 1 :]), key=repr) == expected
    assert run.causes == ["too late", "too late", "time jump"]
    first, second = take_recording(run.inputs * 2, run.beacons, run.settings).stretches
    assert stamps(first) == stamps(second)


def test_bare_stamps_are_split_by_the_same_rule():
    seconds = [5, 5, 6, 99, 99, 7, 8, -50, 9, 1, 1, 2, 3]
    assert number_stretches(each * SECOND for each in seconds) == [0, 0, 0, -1, -1, 0, 0, -1, 0, 1, 1, 1, 1]


@pytest.mark.parametrize("error", [-3600, 3600])
def test_a_sensor_on_another_clock_is_named_and_left_out(drive, error):
    run = drive(2, odometry_rate=50)
    run.take([shifted(item, error) if isinstance(item, WheelOdometry) else item for item in run.inputs])
    assert set(run.causes) == {"wheel odometry clock"}
    assert ("ahead of" if error > 0 else "behind") in run.problems[-1].message
    assert run.events == run.heard


@pytest.mark.parametrize("rate", [50, 0.25])
def test_readings_go_on_through_a_blackout_however_sparse(drive, rate):
    run = drive(20, odometry_rate=rate)
    inputs = [item for item in run.inputs if not (isinstance(item, Ping) and 2 < item.stamp_ns / SECOND < 18)]
    readings = [event for event in run.take(inputs).events if isinstance(event, Reading)]
    assert (len(readings), run.problems) == (len(run.inputs) - len(run.pings), [])


def test_stamp_delay_is_taken_off_the_pings_alone(drive):
    run = drive(1, odometry_rate=50)
    run.take(stamp_delay=0.25)
    assert [heard.stamp_ns for heard in run.heard] == [ping.stamp_ns - SECOND // 4 for ping in run.pings]
    assert min(event.stamp_ns for event in run.events if isinstance(event, Reading)) == 0


def test_with_no_table_the_beacons_are_the_ids_heard(drive):
    pings = [Ping(np.int64(0), [Echo(7, np.float32(0.9)), Echo("a", 0.01)]), Ping(SECOND, [Echo("b", 0.02)])]
    taken = take_recording(pings, None, drive(0).settings)
    assert (taken.beacons.ids, taken.problems) == (("7", "a", "b"), [])
    assert [event.echoes.beacon.tolist() for event in taken.stretches[0] if isinstance(event, Heard)] == [[0, 1], [2]]
