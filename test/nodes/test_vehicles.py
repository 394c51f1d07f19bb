"""Several vehicles on one topic: by mistake, and as a fleet."""

import math

import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.subscription import Subscription
from visualization_msgs.msg import MarkerArray

from tdloc_ros import Localizer, replay
from tdloc_ros.messages.fields import stamp_of, vector_of
from tdloc_ros.model.inputs import Ping
from tdloc_ros.nodes.messages import to_message, topic_of
from tdloc_ros.nodes.names import tag_topic
from tdloc_ros.nodes.settings import MAX_TAGS
from tdloc_ros.sim.hall import paper_hall

START_NS = 1000 * 10**9


@pytest.fixture
def two_cars(record):
    return record(3, trajectory="circle", start_ns=START_NS), record(3, trajectory="line", start_ns=START_NS + 10**7)


def test_a_second_car_under_another_frame_is_named_and_left_out(start_car, two_cars):
    car, (ours, theirs) = start_car(), two_cars
    for own, other in zip(ours.pings, theirs.pings, strict=True):
        car.play([own._replace(transducer="red"), other._replace(transducer="blue")])
    assert len(car.odometry) == 30 and max(map(ours.error, car.odometry)) < 0.1
    assert "has pings of 'blue' too, and those of 'red' are followed" in car.process.output


@pytest.mark.skipif(not hasattr(Subscription, "CallbackType"), reason="Humble's rclpy does not number messages")
def test_a_second_car_under_the_same_frame_is_named_and_left_out(start_car, ros, two_cars):
    second = ros.publisher("time_delays", topic_of(Ping)[0])
    car, (ours, theirs) = start_car(), two_cars
    car.play(ours.pings[:10])
    for own, other in zip(ours.pings[10:], theirs.pings[10:], strict=True):
        second.publish(to_message(other))
        car.play([own])
    assert len(car.odometry) == 30 and max(map(ours.error, car.odometry)) < 0.1
    assert "has several publishers (test, test) with the same frame and beacons" in car.process.output


def test_a_fleets_tags_have_a_topic_and_a_frame_each_and_do_not_disturb_each_other(start_car, ros, two_cars):
    drives = dict(zip(["red", "0x1A-left"], two_cars, strict=True))
    heard = {tag: ros.listen(tag_topic(tag), Odometry) for tag in drives}
    markers, car = ros.listen("markers", MarkerArray), start_car(fleet=True, use_sim_time=True)
    for tag in drives:
        car.play([Ping(START_NS - 10**8, [], transducer=tag)])
    ros.wait(lambda: all(ros.node.count_publishers(tag_topic(tag)) for tag in drives))
    ros.connect()

    for pings in zip(*(drive.pings for drive in drives.values()), strict=True):
        broken = Ping(0, [echo._replace(delay=math.nan) for echo in pings[0].echoes], transducer="broken")
        car.play([broken, *(ping._replace(transducer=tag) for tag, ping in zip(drives, pings, strict=True))])
    for tag, drive in drives.items():
        alone = [update.estimate for update in replay(Localizer(paper_hall()), drive.pings)]
        assert [vector_of(each.pose.pose.position) for each in heard[tag]] == [tuple(each.position) for each in alone]
        assert {each.child_frame_id for each in heard[tag]} == {tag}
        assert [stamp_of(link) for link in car.links() if link.child_frame_id == tag] == list(map(stamp_of, heard[tag]))
    ros.wait(lambda: {each.text for array in markers for each in array.markers if each.ns == "tags"} >= set(drives))
    report = car.report()
    assert list(report) == ["fleet", "tag red", "tag 0x1A-left", "tag broken"]
    assert ["nan" in status["message"] for status in report.values()] == [False, False, False, True]

    car.set_clock(START_NS)
    car.play([Ping(START_NS, [], transducer="0x1A_left")])
    assert "its topic, tag_0x1A_left/odometry, is that of '0x1A-left'" in car.process.output
    for number in range(MAX_TAGS):
        car.send(Ping(START_NS, [], transducer=f"t{number}"))
    ros.wait(lambda: "at most" in car.process.output)
    assert car.process.output.count("joined") == MAX_TAGS
    car.set_clock(START_NS + 100 * 10**9)
    car.sync()
    car.play([Ping(START_NS, [], transducer="newcomer")])
    assert "'newcomer': joined" in car.process.output
