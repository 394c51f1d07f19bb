"""What a launch must achieve. The checks run under launch where it is installed, and on plain processes always."""

import math
from pathlib import Path

import pytest

from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.files.params import write_params
from tdloc_ros.model.beacons import Beacons

ROOT = Path(__file__).parents[3]
SITE = Beacons("abcde", [(100, 200), (108, 200), (108, 207), (100, 207), (104, 209)])
SPEED = 1480.0  # m/s; with the default in its place, no ping makes sense


@pytest.fixture
def site_params(tmp_path):
    """A folder like that of `tdloc calibrate`, for a site that is nothing like the default one."""
    folder = tmp_path / "my site"
    folder.mkdir()
    write_beacons(folder / "beacons.csv", SITE)
    write_params(
        folder / "params.yaml", {"beacons_file": "beacons.csv", "propagation_speed": SPEED, "delay_sigma": 1e-5}
    )
    return folder / "params.yaml"


@pytest.fixture
def sim_arguments(ros):
    return {"namespace": ros.namespace, "trajectory": "circle", "params": str(ROOT / "config" / "localizer.yaml")}


@pytest.fixture
def car_arguments(ros, site_params):
    return {"namespace": ros.namespace, "params": str(site_params)}


@pytest.fixture
def check_sim(ros):
    """The estimate follows the truth, and TF reaches the vehicle through frames named after the namespace."""
    from nav_msgs.msg import Odometry
    from tf2_msgs.msg import TFMessage

    def check(tf_topic):
        estimates, truths = ros.listen("odometry", Odometry), ros.listen("ground_truth", Odometry)
        tf, prefix = ros.listen(tf_topic, TFMessage), ros.namespace.lstrip("/")
        estimate, truth = ros.pairs(estimates, truths, 20)[-1]
        assert math.dist(xy(estimate), xy(truth)) < 0.1
        assert (estimate.header.frame_id, estimate.child_frame_id) == ("map", f"{prefix}/base_link")

        chain = {("map", f"{prefix}/odom"), (f"{prefix}/odom", f"{prefix}/base_link")}
        ros.wait(lambda: chain <= {(x.header.frame_id, x.child_frame_id) for each in tf for x in each.transforms})

    return check


@pytest.fixture
def check_car(ros, record):
    """Pings from the parameter file's site, at its propagation speed, are located."""
    from nav_msgs.msg import Odometry

    from tdloc_ros.msg import TimeDelayArray
    from tdloc_ros.nodes.messages import to_message

    def check():
        pings, estimates = ros.publisher("time_delays", TimeDelayArray), ros.listen("odometry", Odometry)
        ros.connect()
        drive = record(2, SITE, propagation_speed=SPEED, delay_sigma=1e-5)
        for ping in drive.pings:
            pings.publish(to_message(ping))
        ros.wait(lambda: len(estimates) >= 15)
        assert max(map(drive.error, estimates)) < 0.1

    return check


def xy(odometry):
    return odometry.pose.pose.position.x, odometry.pose.pose.position.y
