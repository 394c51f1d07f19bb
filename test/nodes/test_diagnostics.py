"""What the localizer says of itself."""

import pytest

pytest.importorskip("rclpy")

OK, WARN = 0, 1


def test_silence_is_warned_of_and_a_sound_run_is_ok_with_its_figures(start_car, ros, record):
    car, start_ns = start_car(use_sim_time=True), 10**12
    car.set_clock(start_ns)
    assert "no ping" not in car.report(lambda track: "/clock" not in track["message"])["track"]["message"]
    car.set_clock(start_ns + 6 * 10**9)
    silent = car.report(lambda track: "no ping" in track["message"])["track"]
    assert (silent["level"], silent["state"]) == (WARN, "acquiring")
    assert f"no ping on {ros.namespace}/time_delays for 6 s" in car.process.output

    drive = record(4, start_ns=start_ns + 6 * 10**9, propagation_speed=346)
    for ping in drive.pings:
        car.set_clock(ping.stamp_ns + 50_000_000)
        car.sync()
        car.play([ping])
    report = car.report()
    track = report.pop("track")
    assert track["state"] == track["message"] == "tracking" and track["level"] == OK
    assert float(track["ping rate (Hz)"]) == pytest.approx(10)
    assert float(track["latency (s)"]) == pytest.approx(0.05)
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
    car = start_car()
    car.play(ping._replace(echoes=ping.echoes[:1]) for ping in record(30, ping_rate=1, start_ns=10**9).pings)
    track = car.report()["track"]
    assert track["state"] == "acquiring" and "too few echoes" in track["message"]
    assert "behind the clock" in track["message"]
    assert not car.odometry and not car.tf
