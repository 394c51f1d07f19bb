"""What earlier releases wrote still opens whole. The texts and the bytes here never change."""

import math

import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_recording, read_track, read_truth
from tdloc_ros.model.declare import Spec
from tdloc_ros.model.inputs import Echo, Imu, Mount, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings

T = 1_000_100_000_000
VERSION_1 = {
    "beacons.csv": "id,x,y,z,latency\nb1,5.0,-5.0,0.0,0.001\n",
    "delays.csv": "stamp,beacon,delay,variance,propagation_speed\n1000.100000000,b1,0.04,0,0\n",
    "odometry.csv": "stamp,vx,vy,yaw_rate\n1000.100000000,0.5,0.0,0.25\n",
    "truth.csv": "stamp,x,y,z,vx,vy,vz,yaw,yaw_rate\n1000.100000000,1.0,2.0,0.0,0.5,0.0,0.0,0.75,0.25\n",
    "track.csv": "stamp,x,y,z,vx,vy,vz,yaw,var_x,var_y,cov_xy,status\n"
    "1000.100000000,1.0,2.0,0.0,0.5,0.0,0.0,0.75,0.01,0.02,0.005,tracking\n",
    "params.yaml": '/**:\n  ros__parameters:\n    beacons_file: "beacons.csv"\n    delay_sigma: 1.0e-05\n',
}
VERSION_2 = VERSION_1 | {
    "delays.csv": "stamp,beacon,delay,variance,propagation_speed,transducer\n1000.100000000,b1,0.04,0,0,bow\n",
    "transducers.csv": "id,x,y,z\nbow,0.5,0.0,0.25\n",
    "imu.csv": "stamp,ax,ay,az,wx,wy,wz,mount_x,mount_y,mount_z\n1000.100000000,0.0,0.0,9.8,0.0,0.0,0.25,0.1,0.0,0.0\n",
    "truth.csv": "stamp,x,y,z,vx,vy,vz,yaw,yaw_rate,roll,pitch\n"
    "1000.100000000,1.0,2.0,0.0,0.5,0.0,0.0,0.75,0.25,0.0,0.0\n",
    "track.csv": "stamp,x,y,z,vx,vy,vz,yaw,var_x,var_y,cov_xy,status,var_z,var_yaw,roll,pitch\n"
    "1000.100000000,1.0,2.0,0.0,0.5,0.0,0.0,0.75,0.01,0.02,0.005,tracking,0.0,0.1,nan,nan\n",
}
WHEELS, PING = WheelOdometry(T, 0.5, 0.0, 0.25), Ping(T, [Echo("b1", 0.04)])
INPUTS_2 = [
    Mount("imu", (0.1, 0.0, 0.0)),
    Mount("bow", (0.5, 0.0, 0.25)),
    Imu(T, (0.0, 0.0, 9.8), (0.0, 0.0, 0.25), "imu"),
    WHEELS,
    PING._replace(transducer="bow"),
]
SERIALIZED_PING = bytes.fromhex(
    "00010000"  # little-endian CDR
    "e8030000 00e1f505 0a000000 626173655f6c696e6b00 0000"  # the header
    "0000000000000000 01000000"  # the speed, and the number of echoes
    "03000000 623100 0000000000 7b14ae47e17aa43f 0000000000000000"
)


@pytest.mark.parametrize(("files", "inputs"), [(VERSION_1, [WHEELS, PING]), (VERSION_2, INPUTS_2)], ids=["1", "2"])
def test_a_folder(tmp_path, caplog, files, inputs):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert list(read_recording(tmp_path)) == inputs
    [truth], [estimate] = read_truth(tmp_path), read_track(tmp_path)
    assert (*truth.position, truth.yaw, truth.yaw_rate) == (1, 2, 0, 0.75, 0.25)
    assert (*estimate.position, estimate.covariance[0, 1], estimate.status) == (1, 2, 0, 0.005, "tracking")
    assert math.isnan(estimate.yaw_variance) == (files is VERSION_1)
    params = read_params(tmp_path / "params.yaml", Settings.specs() | {"beacons_file": Spec("beacons_file", "", "")})
    assert (params["delay_sigma"], *read_beacons(params["beacons_file"]).latencies) == (1e-5, 0.001)
    assert not caplog.records


def test_a_bag(tmp_path):
    mcap = pytest.importorskip("mcap.writer")
    pytest.importorskip("rosbags")
    with (tmp_path / "old.mcap").open("wb") as file:
        writer = mcap.Writer(file)
        writer.start("ros2")
        schema = writer.register_schema("tdloc_ros/msg/TimeDelayArray", "ros2msg", b"")
        writer.add_message(writer.register_channel("/time_delays", "cdr", schema), T, SERIALIZED_PING, T)
        writer.finish()
    assert list(read_recording(tmp_path / "old.mcap")) == [PING]
