"""The localizer on a clock that the test drives: predictions, a lost track, and clocks that disagree."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import serialize_message

from tdloc_ros.files.streams import decode
from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping

START_NS = 1000 * 10**9
WARN, ERROR = 1, 2


@pytest.fixture
def predict(ros):
    def at(car, time_ns):
        car.set_clock(time_ns)
        ros.wait(lambda: car.odometry and stamp_of(car.odometry[-1]) == time_ns)
        return decode(Estimate, serialize_message(car.odometry[-1]))

    return at


def play_on_clock(car, inputs, lead_ns=0):
    """The clock shows each ping's stamp, less the lead, when that is sent."""
    for item in inputs:
        if isinstance(item, Ping):
            car.set_clock(item.stamp_ns - lead_ns)
            car.sync()
        car.play([item])


def test_predictions_fill_the_time_between_pings_and_end_when_every_beacon_is_dead(start_car, record, predict):
    drive = record(7, trajectory="circle", start_ns=START_NS, odometry_rate=10)
    car = start_car(wheels=True, use_sim_time=True, output_rate=50, max_coast=3.0, initial_pose=drive.start_pose)
    cut, last_ns = drive.inputs.index(drive.pings[29]) + 1, drive.pings[29].stamp_ns
    play_on_clock(car, drive.inputs[:cut])

    times = [0.02, 0.04, 0.06, 0.08, 0.1, 0.16]
    predictions = [predict(car, last_ns + round(after * 1e9)) for after in times]
    for after, each in zip(times, predictions, strict=True):
        assert each.position == pytest.approx(drive.simulator.truth(2.9 + after).position, abs=0.03 + after / 4)
    assert (np.diff([np.trace(each.covariance[:2, :2]) for each in predictions]) > 0).all()

    play_on_clock(
        car, [item._replace(echoes=[]) if isinstance(item, Ping) else item for item in drive.inputs[cut + 2 :]]
    )
    assert car.report(lambda track: track["state"] == "lost")["track"]["level"] == ERROR
    for messages in (car.odometry, car.links()):
        assert 2.5e9 < stamp_of(messages[-1]) - last_ns <= 3e9


def test_predictions_hold_for_the_nodes_clock_when_the_stamps_lead_it_and_pings_are_answered_if_it_stops(
    start_car, record, predict
):
    drive, lead_ns = record(4, trajectory="circle", start_ns=START_NS), 300_000_000
    car = start_car(use_sim_time=True, output_rate=50)
    play_on_clock(car, drive.pings[:30], lead_ns)
    prediction, truth = predict(car, drive.pings[30].stamp_ns - lead_ns), drive.truth[drive.pings[30].stamp_ns]
    assert np.linalg.norm(truth.velocity) > 1 and prediction.position == pytest.approx(truth.position, abs=0.05)
    assert np.trace(prediction.covariance[:2, :2]) > 0.1**2

    track = car.report(lambda track: "/clock stands still" in track["message"])["track"]
    assert track["level"] == WARN
    assert list(map(stamp_of, car.play(drive.pings[30:]))) == [ping.stamp_ns for ping in drive.pings[30:]]


def test_stamps_that_lead_the_clock_are_named(start_car, ros, record):
    car, pings = start_car(), record(1).pings
    for ping in pings:
        car.play([ping._replace(stamp_ns=ros.node.get_clock().now().nanoseconds + 30 * 10**9)])
    assert "s ahead of the clock" in car.report()["track"]["message"]
