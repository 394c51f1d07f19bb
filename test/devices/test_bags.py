"""Drivers' own bags, through the commands."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tdloc_ros.files.recording import read_recording

NODE = {"nlink_parser/msg/LinktrackNode2": "uint8 role\nuint8 id\nfloat32 dis"}
MARVELMIND = {
    "marvelmind_ros2_msgs/msg/BeaconDistance": "uint8 address_hedge\nuint8 address_beacon\nfloat64 distance_m",
    "marvelmind_ros2_msgs/msg/BeaconPositionAddressed": "uint8 address\nfloat64 x_m\nfloat64 y_m\nfloat64 z_m",
}
OTHER = {
    "acme/msg/Link": "string anchor\nint32 distance\nfloat32 quality\ngeometry_msgs/Point place",
    "acme/msg/Links": "uint8 MOST=8\nstd_msgs/Header header\nLink[] links",
}
LOCO = {"crazyflie_interfaces/msg/LogDataGeneric": "std_msgs/Header header\nuint32 timestamp\nfloat32[] values"}
RANGE = "sensor_msgs/msg/Range"
LATE = 30_000_000  # ns from a measurement to its arrival, where the message has a stamp of its own


def singles(fields):
    return lambda stamp, ranges: [fields(stamp, *each) for each in enumerate(ranges)]


def header(stamp):
    return {"header": {"stamp": stamp}}


# For each preset: the fields of its type that matter, the messages of one ping, and how late they come.
PRESETS = {
    "linktrack": (
        {"nlink_parser/msg/LinktrackTagframe0": "uint32 local_time\nfloat32[8] dis_arr"},
        lambda stamp, ranges: [{"local_time": stamp // 10**6 % 10**8, "dis_arr": ranges}],
        0,
    ),
    "nooploop": (
        {**NODE, "nlink_parser/msg/LinktrackNodeframe3": "uint32 local_time\nLinktrackNode2[] nodes"},
        lambda stamp, ranges: [
            {
                "local_time": stamp // 10**6 % 10**8,
                "nodes": [{"role": 2, "id": 0, "dis": 0.5}]
                + [{"role": 1, "id": id, "dis": value} for id, value in enumerate(ranges)],
            }
        ],
        0,
    ),
    "linktrack --topic /uwb": (
        {**NODE, "nlink_parser/msg/LinktrackNodeframe5": "uint32 local_time\nLinktrackNode2[] nodes"},
        lambda stamp, ranges: [
            {"local_time": stamp // 10**6 % 10**8, "nodes": [{"id": id, "dis": r} for id, r in enumerate(ranges)]}
        ],
        0,
    ),
    "pozyx --tag 9": (
        {"gtec_msgs/msg/PozyxRanging": "int32 originId\nint32 destinationId\nint32 range"},
        singles(lambda _, id, value: {"originId": 9, "destinationId": id, "range": round(1000 * value)}),
        0,
    ),
    "pozyx": (
        {"gtec_msgs/msg/Ranging": "int16 anchorId\nint16 tagId\nint32 range"},
        singles(lambda _, id, value: {"anchorId": id, "tagId": 9, "range": round(1000 * value)}),
        0,
    ),
    "loco --dimensions 2": (
        LOCO,
        lambda stamp, ranges: [{**header(stamp), "values": ranges}],
        LATE,
    ),
    "mrpt": (
        {
            "mrpt_msgs/msg/Single": "float64 range\nint32 id",
            "mrpt_msgs/msg/ObservationRangeBeacon": "std_msgs/Header header\nSingle[] sensed_data",
        },
        lambda stamp, ranges: [
            {**header(stamp), "sensed_data": [{"id": id, "range": value} for id, value in enumerate([1, *ranges], -1)]}
        ],
        LATE,
    ),
    "dwm3000": (
        {"dwm3000_msgs/msg/UWBRange": "std_msgs/Header header\nuint8 source_id\nuint8 destination_id\nfloat64 range"},
        singles(lambda stamp, id, value: {**header(stamp), "source_id": id, "range": value}),
        LATE,
    ),
}


@pytest.mark.parametrize("device", PRESETS)
def test_a_preset_finds_its_topic_and_gives_the_track(device, tdloc, write_bag, walk):
    definitions, messages, late = PRESETS[device]
    kind = [*definitions][-1]
    rows = [("/uwb", kind, stamp + late, each) for stamp, ranges in walk for each in messages(stamp, ranges)]
    write_bag("run.bag", definitions, rows)
    done = tdloc(f"locate run.bag --device {device} {walk.table('0123')} -o track.csv")
    assert (done.code, done.err) == (0, "")
    assert walk.error() < 0.025  # less than the way walked while a message is late


def marvelmind(walk, hedgehogs=(7,)):
    distance, position = MARVELMIND
    for id, (x, y, z) in enumerate(walk.anchors, 1):
        yield "/beacons_pos", position, int(walk.stamps[0]), {"address": id, "x_m": x, "y_m": y, "z_m": z}
    for stamp, ranges in walk:
        for id, value in enumerate(ranges, 1):
            for hedgehog in hedgehogs:
                fields = {"address_hedge": hedgehog, "address_beacon": id, "distance_m": value + hedgehog - 7}
                yield "/distance", distance, stamp + 107_000_000 + id * 100_000, fields


def test_a_marvelmind_bag_needs_no_table_and_two_hedgehogs_are_never_mixed(tdloc, write_bag, walk):
    write_bag("run", MARVELMIND, marvelmind(walk, (8, 7)))
    assert tdloc("convert run --device marvelmind -o fleet").code == 0
    assert read_recording("fleet").tags == ["7", "8"]
    assert "its tags are '7', '8'" in tdloc("locate run --device marvelmind --tag 9 -o track.csv").err
    assert tdloc("locate run --device marvelmind --tag 7 -o track.csv").code == 0
    assert walk.error() < 0.02
    assert tdloc("convert run --device marvelmind --tag 7,8 -o delays.csv").code == 0
    assert [(ping.transducer, len(ping.echoes)) for ping in read_recording("delays.csv")] == [("8", 4), ("7", 4)] * 30


def test_a_bag_with_no_definitions_takes_them_from_the_workspace(tdloc, write_bag, walk, tmp_path, monkeypatch):
    [file] = write_bag("run", OTHER, links(walk)).glob("*.db3")
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("DELETE FROM message_definitions")
    assert "no usable definition of acme/msg/Links" in tdloc(f"locate run {LINKS} -o track.csv").err
    for kind, text in OTHER.items():
        (tmp_path / "share" / kind).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "share" / f"{kind}.msg").write_text(text)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert tdloc(f"locate run {LINKS} -o track.csv").code == 0


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        ("--topic /uwb/*/range", "0123"),
        ("--id-field header.frame_id", ["f0", "f1", "f2", "f3"]),
        ("--topic uwb/0/range --topic /uwb/1/range,/uwb/2/range", [f"uwb/{id}/range" for id in range(4)]),
    ],
)
def test_a_topic_for_each_beacon(flags, ids, tdloc, write_bag, walk):
    rows = [
        (f"/uwb/{id}/range", RANGE, stamp, {"header": {"frame_id": f"f{id}"}, "range": value})
        for stamp, ranges in walk
        for id, value in enumerate(ranges)
    ]
    write_bag("run", {}, rows)
    assert tdloc(f"locate run --device range {flags} {walk.table(ids)} -o track.csv").code == 0
    assert walk.error() < 0.025


def test_a_range_outside_its_limits_is_no_answer_and_its_variance_is_kept(tdloc, write_bag):
    limits = {"min_range": 0.25, "max_range": 6.0, "variance": 0.25}
    values = {"/a": 0.125, "/b": 6.0, "/c": 7.0, "/rangefinder": 1.0}
    write_bag("run", {}, [(topic, RANGE, 1, {**limits, "range": value}) for topic, value in values.items()])
    assert tdloc("convert run --device range --propagation-speed 2 -o delays.csv").code == 0
    assert [ping.echoes for ping in read_recording("delays.csv")] == [[("b", 6.0, 0.25)]]


def test_two_tags_topics_are_refused_unless_their_names_show_the_tag(tdloc, write_bag, walk):
    rows = [
        (f"/n{tag}/n{id}", RANGE, stamp, {"range": value + 5 - tag})
        for stamp, ranges in walk
        for tag in (5, 6)
        for id, value in enumerate(ranges)
    ]
    write_bag("run", {}, rows)
    locate = f"locate run --device range {walk.table('0123')} -o track.csv"
    assert "/n5/n0 and /n6/n0 both give ranges of beacon 0" in tdloc(f"{locate} --topic /n5/n*,/n6/n*").err
    assert tdloc(f"{locate} --topic /n{{tag}}/n* --tag 5").code == 0
    assert walk.error() < 0.025


def blocks(walk, values):
    """Crazyswarm2's topics for two log blocks."""
    [kind] = LOCO
    for stamp, ranges in walk:
        for topic, part in ("/cf1/low", values(ranges)[:2]), ("/cf1/high", values(ranges)[2:]):
            yield topic, kind, stamp, {"header": {"stamp": stamp, "frame_id": "deck"}, "values": part}


def test_listed_arrays_are_one_and_the_drivers_frame_finds_its_mount(tdloc, write_bag, walk):
    link = {"header": {"frame_id": "base_link"}, "child_frame_id": "deck"}
    link["transform"] = {"translation": {"z": 0.5}, "rotation": {"w": 1.0}}
    write_bag("run", LOCO, [("/tf_static", "tf2_msgs/msg/TFMessage", 1, {"transforms": [link]}), *blocks(walk, list)])
    assert "list them with commas in the order of their beacons" in tdloc("convert run --device loco -o tables").err
    assert tdloc("convert run --device loco --topic /cf1/low,/cf1/high -o tables").code == 0
    mount, ping, *rest = read_recording("tables")
    assert (mount.frame, mount.position, ping.transducer, len(rest)) == ("deck", (0, 0, 0.5), "deck", 29)
    ranges = {echo.beacon: echo.delay * 299_792_458 / 2 for echo in ping.echoes}
    assert ranges == pytest.approx(dict(zip("0123", next(iter(walk))[1], strict=True)))


def test_loco_in_tdoa_mode_gives_differences_and_a_track(tdloc, write_bag, walk):
    write_bag("run", LOCO, blocks(walk, lambda ranges: [ranges[id] - ranges[id - 1] for id in range(4)]))
    flags = "--device loco_tdoa --topic /cf1/low,/cf1/high --reference-ids 3,0,1,2"
    assert tdloc(f"convert run {flags} -o tables").code == 0
    [first, *_], (_, ranges) = read_recording("tables"), next(iter(walk))
    assert first.differences[0][:3] == ("0", "3", pytest.approx(ranges[0] - ranges[3]))
    assert [each[:2] for each in first.differences[1:]] == [("1", "0"), ("2", "1"), ("3", "2")]
    assert tdloc(f"locate run {flags} --dimensions 2 {walk.table('0123')} -o track.csv").code == 0
    assert walk.error() < 0.05


def links(walk):
    for stamp, ranges in walk:
        good = [
            {"anchor": name, "distance": round(100 * value), "quality": 1, "place": dict(zip("xyz", at, strict=True))}
            for name, value, at in zip("abcd", ranges, walk.anchors, strict=True)
        ]
        yield "/links", "acme/msg/Links", stamp + LATE, {**header(stamp), "links": [*good, {"anchor": "e"}]}
        yield "/wheel_odom", "nav_msgs/msg/Odometry", stamp + LATE, {**header(stamp), "twist": FORWARD}


FORWARD = {"twist": {"linear": {"x": 1.0}}}
LINKS = (
    "--topic links --id-field links[].anchor --range-field links[].distance --range-unit cm "
    "--filter links[].quality>0.5 --position-fields links[].place.x,links[].place.y"
)


def test_a_bag_of_the_bridges_output_gives_its_table_back(tdloc, write_bag, walk):
    definitions = {
        "tdloc_ros/msg/TimeDelay": "string beacon_id\nfloat64 delay\nfloat64 variance",
        "tdloc_ros/msg/TimeDelayArray": "std_msgs/Header header\nfloat64 propagation_speed\nTimeDelay[] delays",
    }
    table = [
        {"child_frame_id": name, "transform": {"translation": {"x": x, "y": y}}}
        for name, (x, y, _) in zip("abcd", walk.anchors, strict=True)
    ]
    rows = [("/car/beacon_positions", "tf2_msgs/msg/TFMessage", 1, {"transforms": table})]
    for stamp, ranges in walk:
        delays = [{"beacon_id": name, "delay": 2 * r / 299_792_458} for name, r in zip("abcd", ranges, strict=True)]
        rows.append(("/car/time_delays", "tdloc_ros/msg/TimeDelayArray", stamp, {**header(stamp), "delays": delays}))
    write_bag("run", definitions, rows)
    assert tdloc("locate run --device dwm1001 -o track.csv").code == 0
    assert walk.error() < 0.025


@pytest.mark.parametrize("name", ["run", "run.bag"])
def test_any_other_driver_by_its_paths(name, tdloc, write_bag, walk):
    write_bag(name, OTHER, links(walk))
    assert tdloc(f"locate {name} {LINKS} -o track.csv").code == 0
    assert walk.error() < 0.025
    assert tdloc(f"convert {name} {LINKS} -o tables").code == 0
    assert Path("tables/odometry.csv").exists()
    assert tdloc("locate tables --beacons tables/beacons.csv -o again.csv").code == 0
    assert walk.error("again.csv") < 0.025


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ("--topic links --range-field links[].range", "are: header.stamp, header.frame_id, links[].anchor, links[]."),
        ("--topic links --id-field links[].anchor", "range_field is not set. Its fields are"),
        ("--topic links --range-field links", "is a group of fields"),
        ("--topic links --range-field links[].anchor", "is 'a', which is not a number"),
        ("--topic links --range-field links[0].distance --id-field links.anchor", "has 5 values, but"),
        ("--topic links --range-field links[4].distance", "every range in it is 0"),
        ("--topic links --range-field links.distance --filter links.quality=7", "no range meets the filter"),
        ("--topic link --range-field links[].distance", "no topic link. The topics are:\n  /links  acme/msg/Links"),
        ("--range-field links[.distance", "is not a path"),
        ("--device linktrack", "no topic is of type LinktrackTagframe0"),
        ("--device linktruck", "one of the presets dwm1001, "),
    ],
)
def test_a_mistake_is_named(flags, says, tdloc, write_bag, walk):
    write_bag("run", OTHER, links(walk))
    done = tdloc(f"locate run {flags} {walk.table('abcd')} -o track.csv")
    assert done.code == 1 and says in done.err


def test_a_wrong_unit_is_named_with_its_flag(tdloc, write_bag, walk):
    write_bag("run", OTHER, links(walk))
    flags = "--topic links --range-field links.distance --id-field links.anchor"
    assert "is it --range-unit cm?" in tdloc(f"locate run {flags} {walk.table('abcd')} -o track.csv").err
