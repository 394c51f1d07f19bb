"""The localizer on a clock that the test drives: predictions, a lost track, and a bag that loops."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rosgraph_msgs.msg import Clock

from tdloc_ros.files.bag.decode import decode
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Ping
from tdloc_ros.nodes.messages import nanoseconds, set_stamp
from tdloc_ros.sim.hall import paper_hall
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

START_NS = 1000 * 10**9


@pytest.fixture
def set_clock(ros):
    publisher = ros.publisher("clock", Clock)

    def set_to(time_ns):
        message = Clock()
        set_stamp(message.clock, time_ns)
        publisher.publish(message)

    return set_to


def wait_for_clock(ros, car, time_ns):
    ros.wait(lambda: car.diagnostics and nanoseconds(car.diagnostics[-1].header.stamp) == time_ns)


def play(car, inputs, offline, set_clock):
    """Each ping goes after the odometry up to its stamp, as on a vehicle, and the next waits for its answer."""
    answers = []
    for item in sorted(inputs, key=lambda item: (item.stamp_ns, isinstance(item, Ping))):
        if isinstance(item, Ping):
            set_clock(item.stamp_ns)
        if isinstance(item, Ping) and item.stamp_ns in offline:
            answers.append(decode(Estimate, car.answer(item)))
        else:
            car.send(item)
    return answers


def locate(beacons, inputs):
    return {update.stamp_ns: update.estimate for update in replay(Localizer(beacons), inputs) if update.estimate}


def assert_same(answers, offline):
    assert answers
    for ours in answers:
        theirs = offline[ours.stamp_ns]
        assert [*ours.position, *ours.velocity] == pytest.approx([*theirs.position, *theirs.velocity], abs=1e-7)
        assert np.exp(1j * ours.yaw) == pytest.approx(np.exp(1j * theirs.yaw), abs=1e-6)


@pytest.mark.parametrize("first", ["clock", "ping"])
def test_a_loop_gives_the_same_answer_whichever_topic_shows_it_first(start_car, ros, record, set_clock, first):
    pings = record(4, start_ns=START_NS).pings
    offline = locate(paper_hall(), pings)
    car = start_car(use_sim_time=True)
    play(car, pings[:-1], offline, set_clock)
    wait_for_clock(ros, car, pings[-2].stamp_ns)
    if first == "clock":  # it overtakes the last ping of the first round
        set_clock(START_NS)
        wait_for_clock(ros, car, START_NS)
        assert_same([decode(Estimate, car.answer(pings[-1]))], offline)
    car.send(pings[0])
    if first == "ping":
        car.report(lambda track: track["pings"] == str(len(pings)))
        set_clock(START_NS)
        wait_for_clock(ros, car, START_NS)
    assert_same(play(car, pings[1:], offline, set_clock), offline)


def test_with_no_clock_stamps_that_go_back_restart_the_track_but_one_late_ping_does_not(start_car, record):
    car, drive = start_car(), record(5)
    for ping in drive.pings[1:-1]:
        settled = car.answer(ping)
    car.send(drive.pings[0])
    assert car.answer(drive.pings[-1]).twist.covariance[0] < 2 * settled.twist.covariance[0]

    for ping in drive.pings[:5]:
        car.send(ping)
    assert all(drive.error(car.answer(ping)) < 0.1 for ping in drive.pings[5:20])


def test_predictions_fill_the_time_between_pings_until_the_track_is_lost(start_car, ros, record, set_clock):
    drive = record(3, trajectory="circle", start_ns=START_NS)
    car = start_car(use_sim_time=True, output_rate=50)
    for ping in drive.pings:
        car.send(ping)
    car.report(lambda track: track["pings"] == "30")

    def predict(after):
        time_ns = drive.pings[-1].stamp_ns + round(after * 1e9)
        set_clock(time_ns)
        ros.wait(lambda: car.odometry and nanoseconds(car.odometry[-1].header.stamp) == time_ns)
        return decode(Estimate, car.odometry[-1])

    times = [0.02, 0.04, 0.06, 0.08, 0.1, 0.3]
    predictions = [predict(after) for after in times]
    for after, each in zip(times, predictions, strict=True):
        assert each.position == pytest.approx(drive.simulator.truth(2.9 + after).position, abs=0.03 + after / 4)
    assert (np.diff([each.covariance[0, 0] for each in predictions]) > 0).all()

    # A ping that is older than the last prediction corrects the next one, and is not published itself.
    published = len(car.odometry)
    car.send(drive.simulator.ping(3.15))
    car.report(lambda track: track["pings"] == "31")
    assert predict(0.32).covariance[0, 0] < predictions[-1].covariance[0, 0]
    assert len(car.odometry) == published + 1

    set_clock(START_NS + 60 * 10**9)
    car.report(lambda track: track["state"] == "lost")
    car.send(Ping(START_NS + 60 * 10**9, []))
    car.report(lambda track: track["pings"] == "32")
    assert len(car.odometry) == len(car.tf) == published + 1
