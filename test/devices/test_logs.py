"""Logs of devices' lines, through the commands."""

import random
from datetime import datetime, timezone
from pathlib import Path

import pytest

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.lines import line_reader
from tdloc_ros.devices.recording import DeviceRun
from tdloc_ros.devices.settings import PRESETS
from tdloc_ros.files.recording import read_track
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
    ("line", "prefix"), [(les, in_milliseconds), (lec, as_date), (les, lambda stamp: f"{stamp / 1e9:.6f} ")]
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


def test_a_dashboard_log_that_a_spreadsheet_saved_again(tdloc, walk):
    Path("log.csv").write_text(dashboard(walk).replace(".000", "").replace(",", ";"))
    assert tdloc("locate log.csv --device marvelmind -o track.csv").code == 0
    assert walk.error() < 0.025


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


@pytest.mark.parametrize("form", ["les", "lec", "dashboard"])
def test_a_line_cut_anywhere_gives_no_wrong_range(form, walk):
    ranges = [12.34, 5.67, 108.91, 2.05]
    line = {"les": les(walk, ranges), "lec": lec(walk, ranges), "dashboard": dashboard(walk).split()[1]}[form]
    read = line_reader("marvelmind" if form == "dashboard" else "dwm1001")
    whole = set(read(line, 0).readings)
    assert len(whole) == 4
    for cut in range(len(line)):
        assert {*read(line[:cut], 0).readings, *read(line[cut:], 0).readings} <= whole
