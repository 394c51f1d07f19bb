"""What the localizer says of itself."""

import re

import pytest

pytest.importorskip("rclpy")

OK, WARN = 0, 1


def test_silence_is_warned_of_and_a_sound_run_is_ok_with_its_figures(start_car, ros):
    car = start_car()
    silent = car.report(lambda track: "no ping" in track["message"])["track"]
    assert (silent["level"], silent["state"]) == (WARN, "acquiring")
    first = re.search(rf"no ping on {ros.namespace}/time_delays for (\d+) s", car.process.output)
    assert first and int(first[1]) >= 5  # discovery is no fault

    ros.start("simulator", propagation_speed=346, odometry_rate=0)
    report = car.report(lambda track: int(track["pings"]) > 30 and track["level"] == OK)
    track = report.pop("track")
    assert track["state"] == track["message"] == "tracking"
    assert float(track["ping rate (Hz)"]) == pytest.approx(10)
    assert float(track["latency (s)"]) > 0.03  # the longest round trip
    assert 0 < float(track["solve time (s)"]) <= float(track["longest solve time (s)"])
    assert float(track["share certified"]) > 0.7
    assert float(track["propagation speed (m/s)"]) == pytest.approx(346, abs=0.5)
    assert abs(float(track["range offset (m)"])) < 4 * float(track["range offset σ (m)"]) < 1
    assert 0 < float(track["range scale error σ"]) < 0.005
    assert float(track["range noise σ (m)"]) == pytest.approx(0.0137, rel=0.3)
    assert list(report) == [f"beacon b{number}" for number in range(1, 10)]
    for beacon in report.values():
        assert (beacon["level"], float(beacon["share heard"])) == (OK, 1)
        assert float(beacon["share rejected"]) < 0.2 and abs(float(beacon["mean residual (m)"])) < 0.02
        assert abs(float(beacon["range constant (m)"])) < 0.02


def test_a_moved_beacon_is_named(start_car, record):
    car = start_car()
    for ping in record(5, bias="b4=0.5").pings:
        car.send(ping)
    report = car.report(lambda track: track["pings"] == "50")
    assert report["track"]["level"] == WARN and "b4 reads 0.50 m long" in report["track"]["message"]
    assert [name for name, status in report.items() if status["level"] != OK] == ["track", "beacon b4"]
    assert float(report["beacon b4"]["share rejected"]) > 0.9
    assert float(report["beacon b4"]["mean residual (m)"]) == pytest.approx(0.5, abs=0.03)
    assert report["beacon b4"]["message"] in car.process.output


def test_it_says_why_there_is_no_position_and_that_stamps_are_off_the_clock(start_car, record):
    car, pings = start_car(), iter(record(2000, ping_rate=1, start_ns=10**9).pings)

    def explained(track):
        ping = next(pings)
        car.send(ping._replace(echoes=ping.echoes[:1]))
        return "no fix: too few echoes" in track["message"]

    track = car.report(explained)["track"]
    assert track["state"] == "acquiring" and "behind the clock" in track["message"]
    assert not car.odometry and not car.tf


def test_wheel_odometry_in_other_frames_is_pointed_out(start_car, ros, record):
    car = start_car(wheels=True, base_frame="base_footprint")
    for item in record(0.2, odometry_rate=50).inputs:
        car.send(item)
    ros.wait(lambda: "is odom→base_link, but odom_frame and base_frame say odom→base_footprint" in car.process.output)
