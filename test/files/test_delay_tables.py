import logging

import pytest

from tdloc_ros.files.recording import read_recording
from tdloc_ros.files.run import open_run
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Echo, Imu, Ping, WheelOdometry
from tdloc_ros.model.truth import TrueState

FIRST, SECOND = 1_700_000_000_123_456_789, 1_700_000_001_000_000_000
SPEED = 400.0  # at which 5 m is 0.025 s, and 10 m is 0.05 s
PINGS = [Ping(FIRST, [Echo("a", 0.025), Echo("B1", 0.05)]), Ping(SECOND, [Echo("B1", 0.025)])]
S, T = "1700000000.123456789", "1700000001"

FORMS = {
    "ranges": f"time,anchor,range (mm)\n{S},a,5000\n{S},B1,1e4\n{T},B1,5000\n",
    "a row of units": f"stamp,beacon,distance\ns,-,cm\n{S},a,500\n{S},B1,1000\n{T},B1,500\n",
    "a column each": f"Time of test: noon\nstamp,a (m),B1 [cm]\n{S},5,1000\n{T},,500\n",
    "a column each, of delays": f"stamp;a_ms;B1_us\n{S};25;50000\n{T};NA;25000\n",
    "a column each, labelled": f"stamp,range_a,B1 distance\n{S},5,10\n{T},nan,5\n",
    "a column each, over units": f"stamp,a,B1\ns,m,m\n{S},5,10\n{T},,5\n",
    "pairs of columns": f"stamp,id1,range1,id2,range2\n{S},a,5,B1,10\n{T},B1,5,,\n",
    "split stamps": "stamp_sec,stamp_nanosec,beacon,delay\n"
    f"1700000000,123456789,a,0.025\n1700000000,123456789,B1,0.05\n{T},0,B1,0.025\n",
    "ROS 1's split stamps": f"secs,nsecs,a (s),B1 (s)\n1700000000,123456789,0.025,0.05\n{T},0,,0.025\n",
    "one stamp in two units": f"stamp,stamp_ns,a (m),B1 (m)\n1700000000.123,{FIRST},5,10\n{T},{SECOND},,5\n",
    "dates": "time,a (m),B1 (m)\n2023-11-14T22:13:20.123456789Z,5,10\n2023-11-14 23:43:21+01:30,,5\n",
    "rostopic echo -p": "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.propagation_speed,"
    "field.delays0.beacon_id,field.delays0.delay,field.delays0.variance\n"
    f"{SECOND + 9},2,{SECOND},base_link,0.0,B1,0.025,0.0\n"
    f"{FIRST + 9},1,{FIRST},base_link,0.0,a,0.025,0.0,B1,0.05,0.0\n",
    "rostopic echo -p, a range each": "%time,field.stamp,field.id,field.distanceFromTag,field.rssi\n"
    f"{FIRST + 9},{FIRST},a,5,-80\n{FIRST + 99},{FIRST},B1,10,-80\n{SECOND + 9},{SECOND},B1,5,-80\n",
    "rostopic echo -p, of sensor_msgs/Range": "%time,field.header.stamp,field.header.frame_id,field.range\n"
    f"1,{FIRST},a,5\n2,{FIRST},B1,10\n3,{SECOND},B1,5\n",
    "ros2 topic echo --csv, of sensor_msgs/Range": "1700000000,123456789,a,0,0.5,0.0,30.0,5.0\n"
    f"1700000000,123456789,B1,0,0.5,0.0,30.0,10.0\n{T},0,B1,0,0.5,0.0,30.0,5.0\n",
    "ros2 topic echo --csv": f"1700000000,123456789,,0.0,a,0.025,0.0,B1,0.05,0.0\n{T},0,,0.0,B1,0.025,0.0\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_reads_as_the_plain_table(saved, caplog, form):
    assert list(read_recording(saved(FORMS[form]), range_speed=SPEED)) == PINGS
    assert not caplog.records


def test_a_range_goes_by_its_row_s_speed_and_with_none_keeps_the_one_it_was_given(saved):
    path = saved("stamp,beacon,range,sigma,propagation_speed\n0,a,750,1.5,1500\n1,a,343,,\n")
    in_water, in_air = read_recording(path)
    assert in_water == Ping(0, [Echo("a", 1.0, pytest.approx(4e-6))], 1500)
    assert in_air == Ping(10**9, [Echo("a", 2.0)], 343)


@pytest.mark.parametrize(("row", "words"), [("5,10", "ranges in metres"), ("0.025,0.05", "delays in seconds")])
def test_columns_with_no_unit_are_read_by_their_size_and_that_is_said(saved, caplog, row, words):
    assert list(read_recording(saved(f"stamp,a,B1\n{S},{row}\n"), range_speed=SPEED)) == PINGS[:1]
    assert words in caplog.text


@pytest.mark.parametrize(
    ("table", "ignored"),
    [
        ("stamp,a (m),B1 (m),x (m),rssi\n0,5,10,1,-80", "'x (m)', 'rssi'"),
        ("stamp,beacon,delay,range\n0,a,0.025,7", "'range'"),
        ("stamp,beacon,delay,antenna\n0,a,0.025,t1", "'antenna'; did you mean transducer?"),
        ("stamp,beacon,delay,accuracy\n0,a,0.025,1", "'accuracy'; did you mean variance?"),
        ("stamp,beacon,delay,is_valid\n0,a,0.025,0", "'is_valid'"),
        ("%time,field.stamp,field.id,field.range\n1700000000000000000,52000,a,5", "'field.stamp' holds no ROS time"),
    ],
)
def test_what_is_ignored_and_might_matter_is_named(saved, caplog, table, ignored):
    [ping] = read_recording(saved(table), range_speed=SPEED)
    assert ping.echoes[0] == Echo("a", 0.025)
    assert [ignored in record.getMessage() for record in caplog.records if record.levelno == logging.WARNING] == [True]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("stamp,x,y,z\n0,1,2,3", "has no beacon or delay"),
        ("stamp,vx,vy,yaw_rate\n0,1,2,3", "has no beacon or delay"),
        ("stamp,becon,delay\n0,1,2", "has no beacon"),
        ("stamp,a (m),b (m),c (m)\n0,far,2,3", "row 2: range 'far' is not a number"),
        ("stamp,beacon,range\n", "there are no rows"),
        ("stamp,a (m),a (ft)\n0,1,2", "the beacon 'a' twice"),
        ("stamp,beacon,range (s)\n0,a,2", "cannot use the unit"),
        ("stamp_sec,stamp_nanosec,beacon,delay\n5,2000000000,a,1", "row 2: stamp '2000000000' is neither a fraction"),
        ("stamp,beacon,delay\n2023-02-30T00:00:00,a,1", "is not a possible date"),
        ("1,0,,0.0,a,0.025,0.0\n2,0,,0.0,a,0.025", "row 2: it ends part of the way through an echo"),
    ],
)
def test_refusals(saved, table, message):
    with pytest.raises(InputError, match=message):
        read_recording(saved(table))


def test_ros_2_s_export_of_other_messages(saved):
    def exported(*parts):
        return open_run(saved(",".join(map(str, (0, 7, *parts))) + "\n"))

    imu = exported("chip", 0, 0, 0, 1, *[0.0] * 9, 0.5, 0, 0, *[0.0] * 9, 0, 0, 9.8, *[0.0] * 9)
    assert list(imu.read(Imu)) == [Imu(7, (0, 0, 9.8), (0.5, 0, 0))]
    odometry = exported("odom", "base_link", 3, 4, 0, 0, 0, 0, 1, *[0.0] * 36, 1.5, 0, 0, 0, 0, 0.25, *[0.0] * 36)
    assert list(odometry.read(WheelOdometry)) == [WheelOdometry(7, 1.5, 0, 0.25)]
    assert [(each.position[1], each.yaw) for each in odometry.read(TrueState)] == [(4, 0)]
    assert list(exported("bow", 343.0, "").read(Ping)) == [Ping(7, [], 343, "bow")]


def test_an_imu_in_its_own_units(saved):
    table = "t,acc_x (g),acc_y (g),acc_z (g),gyro_x (deg/s),gyro_y (deg/s),gyro_z (deg/s)\n0,0,0,1,0,0,180\n"
    [reading] = open_run(saved(table)).read(Imu)
    assert (reading.acceleration[2], reading.angular_velocity[2]) == pytest.approx((9.80665, 3.14159265))


@pytest.mark.parametrize(
    "table",
    [
        "__time,/uwb/a/range,/uwb/b/range\n0,5,\n",
        "__time,/a/range/header/stamp,/a/range/range,/b/range/header/stamp,/b/range/range\n0,0,5,,\n",
        "timestamp_ns,mac_address,distance\n0,a,5\n",
    ],
)
def test_the_names_that_exporters_use(saved, table):
    assert list(read_recording(saved(table), range_speed=10)) == [Ping(0, [Echo("a", 1.0)])]
