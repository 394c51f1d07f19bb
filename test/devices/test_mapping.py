"""The steps that the bridge and the commands share."""

import numpy as np
import pytest

from tdloc_ros.devices.clock import DeviceClock, to_nanoseconds
from tdloc_ros.devices.device import Device
from tdloc_ros.devices.pings import PingMaker
from tdloc_ros.devices.report import Reading, Report
from tdloc_ros.devices.settings import DeviceSettings, preset_names
from tdloc_ros.devices.site import LiveSite
from tdloc_ros.devices.tags import ActiveTags
from tdloc_ros.devices.topics import range_topics
from tdloc_ros.model.errors import InputError

MS = 1_000_000


def test_a_burst_ends_with_its_time_or_when_a_beacon_comes_again():
    maker = PingMaker(DeviceSettings(burst=0.01, range_unit="mm"), 2.0, 343.0)
    readings = [(0, "a", 1000), (2, "b", 2000), (3, "c", 0), (4, "a", 3000), (13, "b", 4000), (15, "c", 5000)]
    reports = [Report([Reading(at * MS, name, value)], complete=False) for at, name, value in readings]
    pings = [ping for report in reports for ping in maker.add(report)] + maker.flush()
    found = [(ping.stamp_ns // MS, {echo.beacon: echo.delay for echo in ping.echoes}) for _, ping in pings]
    assert found == [(0, {"a": 1, "b": 2}), (4, {"a": 3, "b": 4}), (15, {"c": 5})]


@pytest.mark.parametrize(
    ("unit", "range_speed", "delay", "stated"), [("ft", 2, 0.3048, 0), ("m", 0, 0.5, 4), ("62.5us", 0, 62.5e-6, 0)]
)
def test_a_ping_states_the_speed_only_if_the_localizer_cannot_know_it(unit, range_speed, delay, stated):
    [(_, ping)] = PingMaker(DeviceSettings(range_unit=unit), range_speed, 4.0).add(Report([Reading(0, "a", 1.0)]))
    assert (ping.echoes[0].delay, ping.propagation_speed) == (pytest.approx(delay), stated)


@pytest.mark.parametrize(
    ("frames", "expected"), [("tag tag tag tag", ["", "tag", "tag", "tag"]), ("fa fb fa fb", ["", "", "", ""])]
)
def test_a_drivers_frame_is_passed_on_unless_it_is_the_beacons(frames, expected):
    maker = PingMaker(DeviceSettings(), 2.0, 2.0)
    readings = [Reading(0, beacon, 1.0, frame=frame) for beacon, frame in zip("abab", frames.split(), strict=True)]
    assert [ping.transducer for each in readings for _, ping in maker.add(Report([each]))] == expected


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_a_device_clock_takes_out_the_jitter_and_follows_a_reboot(drift):
    sent = 10**18 + 20 * MS * np.arange(6000)
    own = ((sent - sent[0]) % (60_000 * MS) * (1 + drift)).astype(int)
    arrivals = sent + np.random.default_rng(0).exponential(10 * MS, len(sent)).astype(int)
    clock = DeviceClock()
    late = np.array([at + clock.offset(at, came) for at, came in zip(own.tolist(), arrivals.tolist(), strict=True)])
    late = (late - sent).reshape(2, -1)[:, 200:]
    assert late.min() >= 0 and late.max() < 2 * MS


@pytest.mark.parametrize("number", [1_700_000_000.25, 1_700_000_000_250, 1_700_000_000_250_000])
def test_a_date_shows_its_unit(number):
    assert to_nanoseconds(number, "auto") == 1_700_000_000_250_000_000


def test_a_live_position_counts_once_it_is_confirmed():
    site = LiveSite(2)
    changes = [site.add(Report(beacons={"a": (x, 0, 0)})) for x in (1, 1, 9, 1, 1, 1.001, 1.001, 2, 2)]
    assert changes == [False, True] + [False] * 6 + [True]
    assert site.positions == {"a": (2, 0, 0)}


def test_a_tag_is_active_from_its_second_report_until_it_falls_silent():
    tags = ActiveTags(patience=5)
    for now, tag in enumerate("aaxbbbb"):
        tags.add(Report([Reading(0, "anchor", 1.0, tag)]), now)
    assert tags.names == {"a", "b"}
    tags.forget_silent(7)
    assert tags.names == {"b"}


def test_only_the_namespace_chooses_between_vehicles():
    types = dict.fromkeys(["/cf1/ranges", "/cf2/ranges"], "crazyflie_interfaces/msg/LogDataGeneric")
    assert list(range_topics(Device("loco"), types, "/cf2")) == ["/cf2/ranges"]
    with pytest.raises(InputError, match="one of /cf1/ranges, /cf2/ranges"):
        range_topics(Device("loco"), types)
    with pytest.raises(InputError, match="no topic is of type"):
        range_topics(Device("loco"), types, "/cf3")


def test_a_driver_that_advertises_every_type_is_one_device():
    types = {f"/frame{number}": f"nlink_parser/msg/LinktrackNodeframe{number}" for number in (1, 2, 3)}
    assert list(range_topics(Device("linktrack"), types)) == ["/frame2", "/frame3"]


@pytest.mark.parametrize("name", preset_names())
def test_each_preset_sets_the_medium_and_the_noise_but_yields_to_the_user(name):
    assert {"propagation_speed", "range_sigma", "one_way"} <= Device(name).localizer_defaults([]).keys()
    assert not {"one_way", "range_sigma"} & Device(name).localizer_defaults(["one_way", "delay_sigma"]).keys()


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("one_way: true\nrange_feld: x", "row 2: 'range_feld' cannot be set here; did you mean range_field"),
        ("range_unit: 2furlongs", "range_unit must be a length or a time"),
        ("burst: soon", "row 1: burst must be a finite number"),
        ("position_fields: [x, y]", "takes one value"),
        ("messages: Range", "expected lines of"),
        ("line_format: '(?P<range>'", "not a regular expression"),
        ("filter: role", "not a condition"),
    ],
)
def test_a_mistake_in_a_preset_is_named(text, says, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=says):
        Device(str(tmp_path / "mine.yaml"))
