"""Logs of devices' lines, through the commands."""

import random
from datetime import datetime, timezone
from pathlib import Path

import pytest

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.lines import line_reader
from tdloc_ros.devices.recording import DeviceRun
from tdloc_ros.devices.settings import PRESETS
from tdloc_ros.files.recording import read_recording, read_track
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Ping

IDS = ["0A1B", "5391", "1E10", "D10F"]


def les(walk, ranges):
    anchors = zip(IDS, walk.anchors, ranges, strict=True)
    words = [f"{id}[{x:.2f},{y:.2f},{z:.2f}]={value:.2f}" for id, (x, y, z), value in anchors]
    return " ".join(words) + " le_us=4455 est[1.52,0.51,0.23,69]"


def lec(walk, ranges):
    anchors = enumerate(zip(IDS, walk.anchors, ranges, strict=True))
    words = [f"AN{n},{id},{x:.2f},{y:.2f},{z:.2f},{value:.2f}" for n, (id, (x, y, z), value) in anchors]
    return f"DIST,4,{','.join(words)},POS,1.52,0.51,0.23,69"


def trek1000(ranges, tag=0):
    """Its fifth anchor did not answer."""
    return "mc 0f " + "".join(f"{round(1000 * r):08x} " for r in ranges) + f"ffffffff 095f c1 00024c24 t{tag}:0"


def mauwb(ranges, tag=0):
    listed = ",".join(f"{100 * r:.0f}" for r in reversed(ranges))
    return f"AT+RANGE=tid:{tag},mask:0F,seq:7,range:({listed},0,0,0,0),rssi:(-70,-71),ancid:(3,2,1,0,-1,-1,-1,-1)"


def dwm3001cdk(ranges):
    rows = [f' [mac_address=0x000{id}, status="SUCCESS", distance[cm]={100 * r:.0f}];' for id, r in enumerate(ranges)]
    return "\n".join(["SESSION_INFO_NTF: {n_measurements=5", *rows, ' [mac_address=0x0009, status="RX_TIMEOUT"]}'])


def in_milliseconds(stamp):
    return f"{stamp // 10**6},"


def as_date(stamp):
    return datetime.fromtimestamp(stamp / 1e9, timezone.utc).strftime("[%Y-%m-%d %H:%M:%S.%f] ")


def dwm1001(walk, line=les, prefix=in_milliseconds):
    lines = (prefix(stamp) + line(walk, ranges) for stamp, ranges in walk)
    return "\r\n".join([" DWM1001 TWR Real Time Location System", "dwm> les", *lines, ""])


def dashboard(walk, count=4):
    """With the beacons' rows after the first ranges, and one of a hedgehog that has lost them all."""
    rows = []
    for stamp, ranges in walk:
        pairs = "".join(f"{id},{value:.3f}," for id, value in enumerate(ranges[:count], 1))
        rows.append(f"{stamp // 10**6},100,5000,9,{walk.position(stamp)[0]:.3f},2.000,0.000,{pairs}255,0,0,0,0,")
    for id, (x, y, z) in [*enumerate(walk.anchors[:count], 1), (9, (3, 2, 0))]:
        rows.insert(10, f"{walk.stamps[9] // 10**6},0,5000,{id},{x:.3f},{y:.3f},{z:.3f},255,0,0,0,0,")
    return "\n".join(["MAP=/maps/map.ini", *rows, ""])


@pytest.mark.parametrize(
    ("line", "prefix"),
    [
        (les, in_milliseconds),
        (lec, as_date),
        (les, lambda stamp: f"[INFO] [{stamp / 1e9:.6f}] [tag]: "),
        (lec, lambda stamp: as_date(stamp)[1:24].replace(".", ",") + " - DEBUG - "),
    ],
)
def test_a_dwm1001_log_needs_no_table(line, prefix, tdloc, walk):
    Path("uwb.log").write_text(dwm1001(walk, line, prefix))
    done = tdloc("locate uwb.log --device dwm1001 -o track.csv")
    assert (done.code, done.err) == (0, "")
    assert walk.error() < 0.025


@pytest.mark.parametrize(("device", "log"), [("dwm1001", dwm1001), ("marvelmind", dashboard)])
def test_a_log_is_recognised_with_no_flag(device, log, tdloc, walk):
    Path("log.txt").write_text(log(walk))
    assert f"as with --device {device}" in tdloc("locate log.txt -o track.csv").err
    assert walk.error() < 0.025


@pytest.mark.parametrize(
    ("line", "ids"), [(trek1000, "0123"), (mauwb, "0123"), (dwm3001cdk, [f"0x000{id}" for id in range(4)])]
)
def test_hexadecimal_ranges_lists_and_rounds_of_several_lines(line, ids, tdloc, walk):
    Path("uwb.log").write_text("".join(f"{as_date(stamp)}{line(ranges)}\n" for stamp, ranges in walk))
    done = tdloc(f"locate uwb.log {walk.table(ids)} -o track.csv")
    assert (done.code, done.err) == (0, f"tdloc: note: reading uwb.log as with --device {line.__name__}\n")
    assert walk.error() < 0.025


def test_a_round_with_no_stamp_is_one_period(tdloc, walk):
    Path("uwb.log").write_text("\n".join(dwm3001cdk(ranges) for _, ranges in walk))
    assert tdloc("convert uwb.log --line-period 0.2 -o delays.csv").code == 0
    pings = [(ping.stamp_ns, len(ping.echoes)) for ping in read_recording("delays.csv")]
    assert pings == [(200_000_000 * count, 4) for count in range(1, 31)]


def test_times_of_day_go_on_past_midnight_and_a_count_may_have_any_size(tdloc):
    Path("modem.log").write_text("23:59:59.900 -> #R01T00800\n00:00:00.100 -> #R02T01600\n")
    assert (
        tdloc(r"convert modem.log --line-format '#R(?P<id>\d+)T(?P<range>\d+)' --range-unit 62.5us -o d.csv").code == 0
    )
    found = [(ping.stamp_ns // 10**6, *ping.echoes[0][:2]) for ping in read_recording("d.csv")]
    assert found == [(86_399_900, "01", pytest.approx(0.05)), (86_400_100, "02", pytest.approx(0.1))]


@pytest.mark.parametrize(
    ("line_format", "line", "expected"),
    [
        (r"(?P<range>\b[0-9a-f]{4})\b", "0010 1e10", [("0", 16, ""), ("1", 7696, "")]),
        (r"(?P<id>\w)=(?P<range>(?:\d)+)\*[0-9a-f]{2}", "a=10*3f", [("a", 10, "")]),
        (r"(?P<id>\w)-(?P<reference>\w): (?P<range>\S+)", "a-b: -0.5", [("a", -0.5, "b")]),
        (r"(?P<id>[\w,]+)=(?P<range>[\d,]+)", "a,b=1,2,3", None),
    ],
)
def test_what_a_pattern_reads(line_format, line, expected):
    report = line_reader(line_format)(line, 0)
    assert (report and [(each.beacon, each.value, each.reference) for each in report.readings]) == expected


def test_a_log_of_many_tags_is_a_fleet_and_a_stray_tag_is_left_out(tdloc, walk):
    rows = [f"{as_date(stamp)}{mauwb(ranges, tag)}" for stamp, ranges in [*walk, *walk] for tag in (4, 5)]
    Path("uwb.log").write_text("\n".join([*sorted(rows), rows[-1].replace("tid:5", "tid:55")]))
    assert "left out 1 stray pings of the tags '55'" in tdloc(f"locate uwb.log {walk.table('0123')} -o all.csv").err
    assert [len(list(read_track("all.csv", tag=tag))) >= 27 for tag in (4, 5)] == [True, True]
    assert tdloc("locate uwb.log --tag 5 --beacons beacons.csv -o track.csv").code == 0
    assert walk.error() < 0.025


def test_a_log_with_no_stamps_says_what_it_assumes(tdloc, walk):
    Path("uwb.log").write_text(dwm1001(walk, les, lambda _: ""))
    assert "taken to be 0.2 s apart" in tdloc("locate uwb.log --device dwm1001 --line-period 0.2 -o track.csv").err
    assert list(read_track("track.csv"))[-1].velocity[0] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("count", [4, 2])
def test_a_dashboard_log_needs_no_table_and_no_side(count, tdloc, walk):
    Path("log.csv").write_text(dashboard(walk, count))
    assert tdloc("locate log.csv --device marvelmind -o track.csv").code == 0
    assert walk.error() < 0.025
    assert DeviceRun(Path("log.csv"), Device("marvelmind"), 343).site.beacons().ids == tuple("1234"[:count])


@pytest.mark.parametrize("mark", ".,")
def test_a_dashboard_log_that_a_spreadsheet_saved_again(mark, tdloc, walk):
    Path("log.csv").write_text(dashboard(walk).replace(".000", "").replace(",", ";").replace(".", mark))
    assert tdloc("locate log.csv -o track.csv").code == 0
    assert walk.error() < 0.025


def test_dashboard_8_is_read_with_its_lag_and_needs_raw_distances(tdloc, walk):
    def row(stamp, content):
        return (
            datetime.fromtimestamp(stamp / 1e9, timezone.utc).strftime("T%Y_%m_%d__%H%M%S_%f")[:-3] + f",user,{content}"
        )

    rows = [row(walk.stamps[0], f"41,18,{id},{x},{y},{z},0") for id, (x, y, z) in enumerate(walk.anchors, 1)]
    for stamp, ranges in walk:
        pairs = "".join(f"{id},{value:.3f}," for id, value in enumerate(ranges, 1))
        contents = "53", "41,129,9,2.5,2.0,0.0,2,na,100,0,na,na,na", f"41,132,9,4,{pairs}100"
        rows += [row(stamp + 100_000_000, content) for content in contents]
    Path("log.csv").write_text("\n".join(rows))
    assert "warning" not in tdloc("locate log.csv -o track.csv").err
    assert walk.error() < 0.025
    Path("log.csv").write_text("\n".join(each for each in rows if ",132," not in each))
    assert "no ranges; switch on raw distances" in tdloc("locate log.csv -o none.csv").err


def test_a_copied_preset_reads_a_device_of_ones_own(tdloc, walk):
    preset = (PRESETS / "dwm1001.yaml").read_text().replace(": dwm1001", r": '(?P<id>\w):(?P<range>\d+)'")
    Path("mine.yaml").write_text(preset + "range_unit: mm\nbackdate: 0.05\n")
    words = ((stamp, zip("abcd", ranges, strict=True)) for stamp, ranges in walk)
    lines = (f"{stamp // 10**6 + 50} " + " ".join(f"{id}:{1000 * r:.0f}" for id, r in each) for stamp, each in words)
    Path("my.log").write_text("\n".join(lines))
    assert tdloc(f"locate my.log --device mine.yaml {walk.table('abcd')} -o track.csv").code == 0
    assert walk.error() < 0.025


def test_a_calibrated_speed_rescales_the_ranges(tdloc, walk):
    walk.scale = 1.02
    Path("log.csv").write_text(dashboard(walk))
    Path("site.yaml").write_text(f"range_speed: 343\npropagation_speed: {343 / 1.02}")
    assert tdloc("locate log.csv --params site.yaml --no-tracking -o track.csv").code == 0
    assert walk.error() < 0.005


def test_damage_is_outvoted_and_counted(tdloc, walk):
    text = dwm1001(walk).replace("5391[8.00,", "5391[3.00,", 1) + "0A1B[0.00,0.00,0.00]=5.\n"
    Path("uwb.log").write_text(text)
    assert "skipped 1 lines with no range that can be read, such as row 33" in (
        tdloc("locate uwb.log --device dwm1001 -o track.csv").err
    )
    assert walk.error() < 0.025


def test_unusable_logs_are_refused_with_the_cause(tdloc, walk):
    Path("uwb.log").write_text(dwm1001(walk).replace("8.00,", "0.00,").replace("6.00,", "0.00,"))
    assert "all its beacons at one point" in tdloc("locate uwb.log --device dwm1001 -o track.csv").err
    assert "no line has ranges in the format marvelmind" in tdloc("locate uwb.log --device marvelmind -o t.csv").err
    assert "is not a bag" in tdloc("locate uwb.log --device linktrack -o track.csv").err


def mangled(data, dice):
    """What a bad cable, a full buffer or a power cut does to a log."""
    data = bytearray(data)
    for _ in range(dice.choice([1, 3, 30, 300])):
        start = dice.randrange(len(data) + 1)
        other = dice.randrange(len(data) + 1)
        junk = [b"", dice.randbytes(3), data[other : other + 40], b"9" * 400, b"\0" * 9, b"\n", b"-", b"nan", b"\x1b[J"]
        data[start : start + dice.choice([0, 1, 1, 8, 200])] = dice.choice(junk)
    return bytes(data)


@pytest.mark.parametrize("form", ["les", "lec", "dashboard"])
def test_mangled_lines_give_sound_pings_or_a_clear_error(form, walk, tmp_path):
    device = Device("marvelmind" if form == "dashboard" else "dwm1001")
    text = {"les": dwm1001(walk), "lec": dwm1001(walk, lec, as_date), "dashboard": dashboard(walk)}[form]
    path, usable = tmp_path / "log", 0
    for seed in range(150):
        path.write_bytes(mangled(text.encode(), random.Random(seed)))
        try:
            run = DeviceRun(path, device, 2.0)  # at which a delay is its range
            pings, _ = list(run.read(Ping)), run.site.beacons()
        except InputError as error:
            assert str(error).isprintable(), seed
            continue
        usable += 1
        assert pings and all(0 <= ping.stamp_ns < 2**31 * 10**9 and ping.echoes for ping in pings), seed
        assert all(echo.beacon.isalnum() and 0 < abs(echo.delay) < 1e6 for ping in pings for echo in ping.echoes), seed
    assert usable > 90


def answers(report):
    return {(each.beacon, each.value) for each in report.readings if each.value > 0} if report else set()


@pytest.mark.parametrize("form", ["les", "lec", "dashboard", "trek1000", "dwm3001cdk"])
def test_a_line_cut_anywhere_gives_no_wrong_range(form, walk):
    ranges = [12.34, 5.67, 108.91, 2.05]
    device, line = {
        "les": ("dwm1001", les(walk, ranges)),
        "lec": ("dwm1001", lec(walk, ranges)),
        "dashboard": ("marvelmind", dashboard(walk).split()[1]),
        "trek1000": (form, trek1000(ranges)),
        "dwm3001cdk": (form, dwm3001cdk(ranges)),
    }[form]
    read = line_reader(Device(device).settings.line_format)
    whole = answers(read(line, 0))
    assert len(whole) == 4
    for cut in range(len(line)):
        for part in line[:cut], line[cut:]:
            assert answers(read(part, 0)) <= whole
