"""One recording gives one track: from the node, from the command and from Python."""

import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

from rclpy.serialization import serialize_message

from tdloc_ros import Localizer, Settings, replay
from tdloc_ros.cli.main import main as tdloc
from tdloc_ros.files.beacons import read_beacons, write_beacons
from tdloc_ros.files.params import write_params
from tdloc_ros.files.recording import read_track, write_recording
from tdloc_ros.files.streams import decode
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Mount, Ping
from tdloc_ros.sim.hall import paper_hall

CAGE = read_beacons(Path(__file__).parents[2] / "config" / "cage.csv")
SEA_BED = Beacons("abcd", [(-50, 410, -1345), (490, 50, -1354), (-30, -500, -1335), (-540, -20, -1330)], 1.06)
START_NS = 1_700_000_000 * 10**9


@pytest.fixture
def three_tracks(start_car, tmp_path):
    """The estimates of Python, of the node and of `tdloc locate`, on inputs in the order given."""

    def locate(inputs, beacons, **settings):
        write_beacons(tmp_path / "beacons.csv", beacons)
        write_params(tmp_path / "params.yaml", {"beacons_file": "beacons.csv", **settings})
        car = start_car(
            "--params-file", tmp_path / "params.yaml", beacons_file=tmp_path / "beacons.csv", wheels=True, mounts=[]
        )
        of_node = [decode(Estimate, serialize_message(message)) for message in car.play(inputs)]
        assert "carrying on" not in car.process.output

        write_recording(tmp_path / "run.db3", inputs)
        with closing(sqlite3.connect(tmp_path / "run.db3")) as bag, bag:  # as a recorder whose own clock is sound
            bag.execute("UPDATE messages SET timestamp = ? + 1000000 * id", (START_NS,))
        command = [
            "locate",
            f"{tmp_path}/run.db3",
            "--params",
            f"{tmp_path}/params.yaml",
            "-o",
            f"{tmp_path}/track.csv",
        ]
        assert tdloc(command) == 0
        updates = replay(Localizer(beacons, Settings(**settings)), inputs)
        return [each.estimate for each in updates if each.estimate], of_node, list(read_track(tmp_path / "track.csv"))

    return locate


def by_stamp(track, without):
    return sorted((each for each in track if each.stamp_ns not in without), key=lambda each: each.stamp_ns)


def assert_same(track, other):
    assert [each.stamp_ns for each in track] == [each.stamp_ns for each in other]
    for ours, theirs in zip(track, other, strict=True):
        assert [*ours.position, *ours.velocity] == pytest.approx([*theirs.position, *theirs.velocity], abs=1e-5)
        assert np.exp(1j * ours.yaw) == pytest.approx(np.exp(1j * theirs.yaw), abs=1e-4)
        assert ours.covariance[:2, :2] == pytest.approx(theirs.covariance[:2, :2], rel=1e-3, abs=1e-9)


def test_an_awkward_recording(three_tracks, record):
    vehicle = {"transducers": "sonar=0.3,0.1,0.5", "imu_mount": f"0.1,0,0,{math.pi},0,0", "height": 0.5}
    vehicle |= {"odometry_rate": 20, "imu_rate": 50, "trajectory": "circle"}
    first = record(4, start_ns=START_NS, **vehicle)
    after_reboot = record(3, start_ns=START_NS - 100 * 10**9, seed=1, **vehicle)
    inputs, pings = list(first.inputs), first.pings
    inputs.insert(inputs.index(pings[10]), pings[10])  # sent twice
    inputs[inputs.index(pings[15])] = pings[15]._replace(echoes=pings[14].echoes)  # the last ranges again
    inputs.remove(pings[20])
    inputs.insert(inputs.index(pings[23]) + 1, pings[20])  # late
    inputs[inputs.index(pings[30])] = pings[30]._replace(stamp_ns=START_NS + 10**15)
    mounts = [Mount("sonar", (0.3, 0.1, 0.2), stamp_ns=START_NS), first.simulator.mounts[1]]  # offset_z corrects it

    python, node, command = three_tracks(
        [*mounts, *inputs, *after_reboot.inputs], paper_hall(), height=0.5, offset_z=0.5
    )
    assert_same(node, python)
    # A file is read in the order of its stamps, so the late and the wild ping take other places there.
    moved = {START_NS + 10**15, *(ping.stamp_ns for ping in pings[21:24])}
    assert_same(*(by_stamp(track, without=moved) for track in (command, python)))
    for drive in (first, after_reboot):
        last = next(each for each in python if each.stamp_ns == drive.pings[-1].stamp_ns)
        assert last.position == pytest.approx(drive.truth[last.stamp_ns].position, abs=0.05)


@pytest.mark.parametrize("tracking", [True, False])
def test_a_ship_that_polls_slow_transponders(three_tracks, record, tracking):
    site = {"propagation_speed": 1486.3, "delay_sigma": 3e-4, "height": -8.5}
    drive = record(300, SEA_BED, ping_rate=1 / 6, polled=True, speed=4, acceleration=0.1, multipath=0.02, **site)
    python, node, command = three_tracks(
        drive.pings, SEA_BED, max_speed=8, max_acceleration=0.3, tracking=tracking, **site
    )
    assert len(python) > 35
    assert_same(node, python)
    assert_same(command, python)


@pytest.mark.parametrize("measurement", ["delays", "pairs", "arrivals"])
def test_a_drone_with_every_sensor(three_tracks, record, measurement):
    sensors = {"imu_rate": 50, "rangefinder_rate": 20, "barometer_rate": 20, "height_mount": "0,0.1,-0.2"}
    drive = record(3, CAGE, trajectory="drone", measurement=measurement, **sensors)
    inputs = [*drive.simulator.mounts, *drive.inputs]
    python, node, command = three_tracks(inputs, CAGE, **drive.simulator.localizer_parameters())
    assert len(python) > 20 and isinstance(drive.pings[0], Ping) == (measurement == "delays")
    assert python[-1].position == pytest.approx(drive.truth[python[-1].stamp_ns].position, abs=0.15)
    assert_same(node, python)
    assert_same(command, python)
