"""What launch arguments turn into. These tests need no ROS."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import yaml

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.nodes.launch import (
    check_site,
    full_name,
    localizer_parameters,
    player_parameters,
    record_command,
    recorder_queues,
    replay_ends_the_launch,
    simulator_parameters,
)
from tdloc_ros.nodes.settings import PlayerSettings
from tdloc_ros.sim.hall import paper_hall

ROOT = Path(__file__).parents[3]
SAMPLE = str(ROOT / "resource" / "sample_bag")
STORAGE = ROOT / "config" / "record.yaml"
NOT_GIVEN = {"beacons": "", "params": "", "namespace": "", "use_sim_time": "", "trajectory": "", "record": "false"}


@pytest.fixture
def params(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "params.yaml").write_text(text, encoding=encoding)
        return str(tmp_path / "params.yaml")

    return write


def test_the_example_table_is_the_papers_hall():
    table, hall = read_beacons(ROOT / "config" / "hall.csv"), paper_hall()
    assert table.ids == hall.ids and (table.positions == hall.positions).all()


def test_arguments_that_were_not_given_leave_the_file_alone(params, tmp_path):
    path = params("/**: {ros__parameters: {beacons_file: b.csv, use_sim_time: true, base_frame: body}}")
    values = localizer_parameters(NOT_GIVEN | {"params": path, "namespace": "car2"}, Path("default.csv"))
    beacons = str(tmp_path / "b.csv")
    assert values == {"beacons_file": beacons, "use_sim_time": True, "base_frame": "body", "odom_frame": "car2/odom"}


def test_arguments_that_were_given_win(params, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    path = params("/**: {ros__parameters: {beacons_file: b.csv, use_sim_time: true}}")
    values = localizer_parameters({"params": path, "beacons": "~/other.csv", "use_sim_time": "False"})
    assert values == {"beacons_file": str(tmp_path / "other.csv"), "use_sim_time": False}


def test_a_file_that_ros_would_refuse_or_ignore_applies(params):
    path = params("localizer:\n  ros__parameters:\n    max_speed: 2\n    beacons_file: b.csv\n", "utf-16")
    assert localizer_parameters({"params": path, "namespace": "car2"})["max_speed"] == 2.0


def test_each_car_gets_its_own_section(params):
    path = params("".join(f"/car{n}/localizer: {{ros__parameters: {{height: {n}}}}}\n" for n in (1, 2)))
    assert localizer_parameters({"params": path, "beacons": "b.csv", "namespace": "car1"})["height"] == 1


def test_the_simulator_shares_the_site_and_frames_but_not_the_tuning():
    arguments = {"params": str(ROOT / "config/localizer.yaml"), "sim_params": str(ROOT / "config/simulator.yaml")}
    arguments |= {"namespace": "car2", "trajectory": ""}
    values = simulator_parameters(arguments, localizer_parameters(arguments))
    assert (values["beacons_file"], values["base_frame"]) == (str(ROOT / "config/hall.csv"), "car2/base_link")
    assert values["trajectory"] == "shuttle" and "delay_sigma" not in values
    assert simulator_parameters(arguments | {"trajectory": "line"}, {})["trajectory"] == "line"


@pytest.mark.parametrize(
    ("pushed", "given", "expected"),
    [("", "", "/x"), ("", "car2/", "/car2/x"), ("/fleet", "car2", "/fleet/car2/x"), ("/fleet", "/car2", "/car2/x")],
)
def test_namespaces_join_as_in_ros(pushed, given, expected):
    assert full_name({"ros_namespace": pushed, "namespace": given}, "x") == expected


def test_recording_takes_this_cars_inputs_and_outputs(tmp_path):
    arguments = {"record": str(tmp_path / "run"), "namespace": "car2", "wheel_odom": "/odom", "imu": "imu"}
    command = record_command(arguments, False, STORAGE)
    options = dict(zip(command[3::2], command[4::2], strict=True))
    assert (command[:3], options["--output"]) == (["ros2", "bag", "record"], str(tmp_path / "run"))
    wanted = ["/car2/time_delays", "/odom", "/car2/imu/data", "/car2/depth", "/car2/initialpose", "/tf_static", "/tf"]
    wanted += ["/car2/odometry", "/car2/odometry/fix", "/car2/ground_truth"]
    others = ["/time_delays", "/car1/time_delays", "/car2/markers", "/car2/ground_truth/path", "/car2/odom"]
    assert [topic for topic in wanted + others if re.search(options["--regex"], topic)] == wanted


def test_a_recording_is_flushed_to_the_disk_at_each_commit(tmp_path):
    command = record_command({"record": "true"}, False, STORAGE)
    assert command[5:] == ["--storage", "sqlite3", "--storage-config-file", str(STORAGE)]
    with closing(sqlite3.connect(tmp_path / "bag.db3")) as database:
        database.execute("PRAGMA synchronous = OFF")  # as rosbag2 has it by default
        for pragma in yaml.safe_load(STORAGE.read_text())["write"]["pragmas"]:
            database.execute(f"PRAGMA {pragma}")
        modes = [database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("journal_mode", "synchronous")]
    assert modes == ["wal", 2]


def test_recording_is_off_by_default_and_follows_the_nodes_clock():
    assert record_command(NOT_GIVEN, False, STORAGE) is None
    assert record_command({"record": "true"}, True, STORAGE)[-1] == "--use-sim-time"


def test_the_player_waits_for_the_recorder_and_rviz():
    plain = player_parameters({"bag": SAMPLE, "wheel_odom": "wheel_odom", "record": "false", "rviz": "false"})
    assert PlayerSettings(**plain) == PlayerSettings(bag=SAMPLE)
    arguments = {"bag": SAMPLE, "rate": "2", "loop": "true", "namespace": "car2", "wheel_odom": "odom"}
    full = player_parameters(arguments | {"record": "true", "rviz": "true"})
    assert PlayerSettings(**full) == PlayerSettings(SAMPLE, 2.0, True, audience=2)


def test_the_end_of_a_bag_leaves_rviz_open_and_a_failed_player_fails_the_launch():
    assert replay_ends_the_launch({"rviz": "false"}, 0) and not replay_ends_the_launch({"rviz": "true"}, 0)
    with pytest.raises(InputError, match="the replay failed"):
        replay_ends_the_launch({"rviz": "true"}, 1)


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (localizer_parameters, NOT_GIVEN, "give beacons:=FILE"),
        (localizer_parameters, {"params": "absent.yaml"}, "absent.yaml"),
        (localizer_parameters, {"beacons": "b.csv", "use_sim_time": "maybe"}, "use_sim_time must be true or false"),
        (lambda arguments: simulator_parameters(arguments, {}), {"trajectory": "zigzag"}, "one of line, circle"),
        (lambda arguments: record_command(arguments, False, STORAGE), {"record": SAMPLE}, "exists already"),
        (check_site, {"fleet": True, "nmea": "/dev/ttyUSB0"}, "nmea is for one vehicle"),
        (localizer_parameters, {"beacons": "b.csv", "autopilot": "betaflight"}, "one of none, px4, ardupilot"),
        (player_parameters, {"bag": "absent"}, "absent does not exist"),
        (player_parameters, {"bag": SAMPLE, "rate": "0"}, "rate must be above 0"),
        (player_parameters, {"bag": str(ROOT / "config")}, "is not a ROS 2 bag; make one with `tdloc convert"),
    ],
)
def test_a_bad_argument_is_named(function, arguments, words):
    with pytest.raises(InputError, match=words):
        function(arguments)


def test_the_recorder_gets_deep_queues_that_suit_any_driver_on_the_vehicles_own_topics(tmp_path):
    flag, path = recorder_queues({"namespace": "car2", "imu": "/sensors/imu", "wheel_odom": "odom"}, tmp_path)
    profiles = yaml.safe_load(Path(path).read_text())
    assert flag == "--qos-profile-overrides-path"
    ours = "odom", "time_delays", "range_differences", "arrival_times", "rangefinder", "barometer", "depth"
    assert profiles.keys() == {"/sensors/imu", *(f"/car2/{name}" for name in ours)}
    assert all(each["depth"] >= 1000 and each["reliability"] == "best_effort" for each in profiles.values())
