"""Another beacon table, while the node runs."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import serialize_message

from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.files.streams import decode
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.sim.hall import paper_hall


def test_the_heading_outlasts_a_corrected_beacon_and_a_broken_table_but_not_another_frame(start_car, record, hall_file):
    hall, drive = paper_hall(), record(6, trajectory="circle", parked=60, odometry_rate=10)
    quarters = np.array_split(np.arange(len(drive.inputs)), 4)
    first, second, third, fourth = ([drive.inputs[row] for row in rows] for rows in quarters)
    write_beacons(hall_file, Beacons(hall.ids, hall.positions + np.outer(np.arange(9) == 3, (1, 0, 0))))
    car = start_car(wheels=True, initial_pose=drive.start_pose)
    before = decode(Estimate, serialize_message(car.play(first)[-1]))

    write_beacons(hall_file, hall)
    assert car.change(beacons_file=str(hall_file)).successful
    sent = len(car.links())
    answers = car.play(second)
    assert len(answers) == len(car.links()) - sent == 15
    assert decode(Estimate, serialize_message(answers[0])).yaw == pytest.approx(before.yaw, abs=0.02)
    assert answers[0].twist.covariance[0] < 0.01 and max(map(drive.error, answers)) < 0.03

    hall_file.write_text("id,x,y\nb1,five,0\n")
    result = car.change(beacons_file=str(hall_file), max_speed=1.0)
    assert not result.successful and "row 2" in result.reason
    assert max(map(drive.error, car.play(third))) < 0.03

    here = before.position
    quarter_turn = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
    write_beacons(hall_file, Beacons(hall.ids, here + (hall.positions - here) @ quarter_turn))
    assert car.change(beacons_file=str(hall_file)).successful
    sent = len(car.links())
    last = decode(Estimate, serialize_message(car.play(fourth)[-1]))
    assert math.dist(last.position, here) < 0.05 and last.yaw_variance > 1 and len(car.links()) == sent
