import importlib.util
import random
import re
from pathlib import Path

import numpy as np
import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.recording import read_recording, read_track, read_truth
from tdloc_ros.model.settings import Settings
from tdloc_ros.track.localizer import Localizer
from tdloc_ros.track.replay import replay

pytestmark = pytest.mark.usefixtures("simulated")

LOCATE = "locate run/delays.csv --beacons run/beacons.csv"


def positions(path):
    return [estimate.position.tolist() for estimate in read_track(path)]


def rewrite_delays(change):
    header, *rows = Path("run/delays.csv").read_text().splitlines()
    Path("run/delays.csv").write_text("\n".join([header, *map(",".join, change([row.split(",") for row in rows]))]))


def test_the_track_is_the_localizers_own(tdloc):
    result = tdloc(f"{LOCATE} --odometry run/odometry.csv --max-speed 2.5 -o track.csv")
    localizer = Localizer(read_beacons("run/beacons.csv"), Settings(max_speed=2.5))
    expected = [
        update.estimate.position.tolist() for update in replay(localizer, read_recording("run")) if update.estimate
    ]
    assert (result.code, result.err) == (0, "")
    assert result.out == f"track.csv: {len(expected)} estimates from 30 pings and 150 wheel odometry readings\n"
    assert positions("track.csv") == expected


@pytest.mark.parametrize(("flag", "status"), [("", "tracking"), ("--no-tracking", "fix"), ("--smooth", "smoothed")])
def test_each_mode_follows_the_car(tdloc, flag, status):
    assert tdloc(f"{LOCATE} {flag} -o track.csv").code == 0
    *_, last = read_track("track.csv")
    *_, truth = read_truth("run")
    assert (last.status, last.stamp_ns) == (status, truth.stamp_ns)
    assert np.linalg.norm(last.position - truth.position) < 0.1


def test_shuffled_rows_give_the_same_track(tdloc):
    tdloc(f"{LOCATE} -o sorted.csv")
    rewrite_delays(lambda rows: random.Random(0).sample(rows, len(rows)))
    tdloc(f"{LOCATE} -o shuffled.csv")
    assert Path("shuffled.csv").read_text() == Path("sorted.csv").read_text()


def test_flags_override_the_nodes_parameter_file(tdloc):
    for_the_node = "use_sim_time: true, map_frame: hall, beacons_file: beacons.csv"
    Path("run/node.yaml").write_text(f"localizer: {{ros__parameters: {{{for_the_node}, height: 1, tracking: false}}}}")
    result = tdloc("locate run --params run/node.yaml --height -1e-3 -o track.csv")
    assert (result.code, result.err) == (0, "")
    assert {(estimate.position[2], estimate.status) for estimate in read_track("track.csv")} == {(-1e-3, "fix")}


def test_the_topic_picks_a_car_in_the_parameter_file(tdloc):
    Path("cars.yaml").write_text("".join(f"/{car}/localizer: {{ros__parameters: {{height: {car}}}}}\n" for car in "ab"))
    assert "row 2: height must be" in tdloc(f"{LOCATE} --params cars.yaml --topic /b/time_delays -o track.csv").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run", "no beacon table is given"),
        ("gone.csv --beacons run/beacons.csv", "gone.csv: cannot read it"),
        (". --beacons run/beacons.csv", "is not a bag, and has no delays.csv"),
        ("run --beacons run/truth.csv", "run/truth.csv, row 1: the header"),
        ("run --params typo.yaml", "typo.yaml, row 1: delay_sigm is not a parameter; did you mean delay_sigma?"),
        ("run --params run/params.yaml --delay-sigma 0", "--delay-sigma: delay_sigma must be at least"),
        ("run --params run/params.yaml --backend ecos", "cannot solve SDPs"),
        ("run --params run/params.yaml --topic /a", "is not a bag"),
        ("run --params run/params.yaml --format mcap", "the format asked for is mcap"),
    ],
)
def test_bad_input_is_one_line_and_no_output(tdloc, arguments, message):
    Path("typo.yaml").write_text("delay_sigm: 1e-4")
    result = tdloc(f"locate {arguments} -o track.csv")
    [line] = result.err.splitlines()
    assert (result.code, Path("track.csv").exists()) == (1, False)
    assert line.startswith("tdloc: error: ")
    assert message in line


@pytest.mark.parametrize("flag", ["", "--smooth"])
def test_bad_echoes_are_summed_up_by_cause(tdloc, flag):
    spoilt = {"b1": ["b1", "nan"], "b2": ["b02", "0.03"]}
    rewrite_delays(lambda rows: ([row[0], *spoilt.get(row[1], row[1:3]), *row[3:]] for row in rows))
    result = tdloc(f"{LOCATE} {flag} -o track.csv")
    not_finite, unknown, ids, *silent = result.err.splitlines()
    assert all("is silent" in line for line in silent)
    assert (result.code, len(positions("track.csv")) >= 27) == (0, True)
    assert not_finite.startswith("tdloc: warning: not finite, 30 times, first at 1000 s: dropped echo from b1")
    assert "unknown beacon, 30 times" in unknown
    assert "unknown ids 'b02': the beacon table has 'b1', 'b2'" in ids


@pytest.mark.parametrize("flag", ["", "--no-tracking", "--smooth"])
def test_a_run_with_no_estimate_says_why_and_fails(tdloc, flag):
    rewrite_delays(lambda rows: ([row[0], f"other {row[1]}", *row[2:]] for row in rows))
    Path("track.csv").write_text("old")
    result = tdloc(f"{LOCATE} {flag} -o track.csv --force")
    assert (result.code, Path("track.csv").read_text()) == (1, "old")
    assert "other b1" in result.err
    assert "error: none of the 30 pings gave a position" in result.err


@pytest.mark.parametrize("flag", ["", "--smooth"])
def test_a_wrong_height_is_repaired_and_named_as_the_report_names_it(tdloc, flag):
    Path("room.csv").write_text("id,x,y,z\na,0,0,2.5\nb,9,0.5,2.5\nc,7,7.5,2.5\nd,0.5,5.5,2.5\n")
    tdloc("simulate --beacons room.csv --height 0.6 --duration 12 --odometry-rate 0 -o room")
    result = tdloc(f"locate room --beacons room.csv {flag} -o track.csv")
    assert result.code == 0
    verdict = re.search(r"ransducer's height is 0\.\d+ m, not 0 m", result.err)[0]
    if not flag and importlib.util.find_spec("matplotlib"):
        assert verdict in tdloc("report room --beacons room.csv").out


@pytest.mark.parametrize("start", [0, 5000])
def test_wheel_odometry_on_another_clock_is_pointed_out(tdloc, start):
    Path("wheels.csv").write_text("stamp,vx,yaw_rate\n" + "".join(f"{start + step / 20},1,0\n" for step in range(60)))
    assert "wheel odometry is on another clock" in tdloc(f"{LOCATE} --odometry wheels.csv -o t.csv").err


def test_beacons_in_a_line_get_advice(tdloc):
    Path("wall.csv").write_text("id,x,y\n" + "".join(f"b{n},{x},0\n" for n, x in enumerate([-5, -2, 0, 3, 5])))
    tdloc("simulate --beacons wall.csv --duration 1 -o wall")
    result = tdloc("locate wall --beacons wall.csv -o track.csv")
    assert result.code == 1
    assert "mirror ambiguity" in result.err
    assert "--side" in result.err


def test_an_output_with_content_needs_force(tdloc):
    Path("track.csv").touch()
    assert tdloc(f"{LOCATE} -o track.csv").code == 0
    first = Path("track.csv").read_text()
    refused = tdloc(f"{LOCATE} --no-tracking -o track.csv")
    assert (refused.code, Path("track.csv").read_text()) == (1, first)
    assert "--force" in refused.err
    assert tdloc(f"{LOCATE} --no-tracking -o track.csv --force").code == 0
    assert Path("track.csv").read_text() != first


@pytest.mark.parametrize("output", ["run/delays.csv", "run/../run/beacons.csv", "run/params.yaml", "link", "run", "."])
def test_an_input_is_never_replaced(tdloc, output):
    Path("link").symlink_to("run/odometry.csv")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    result = tdloc(f"locate run --params run/params.yaml --force -o {output}")
    assert (result.code, "would change the input" in result.err) == (1, True)
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before


def test_a_bag_gives_the_same_track_as_its_tables_and_is_left_alone(tdloc):
    pytest.importorskip("rosbags")
    tdloc("convert run -o bag")
    tdloc("locate run --params run/params.yaml -o track.csv")
    assert tdloc("locate bag --params run/params.yaml -o track").code == 0
    assert positions("track") == positions("track.csv")
    assert len(list(read_truth("track"))) == 30
    for output in ("bag", "bag/bag_0.db3", "bag/track.mcap", "bag/metadata.yaml"):
        assert "would change the input" in tdloc(f"locate bag --params run/params.yaml --force -o {output}").err


def test_an_origin_puts_the_track_on_the_globe_and_stays_with_a_calibrated_site(tdloc, simulated):
    place = "--origin -33.5 -70.25 500 --bearing 90"
    assert tdloc(f"locate run --params run/params.yaml {place} -o track.csv").code == 0
    last = np.genfromtxt("track.csv", delimiter=",", names=True)[-1]
    assert (last["latitude"], last["altitude"]) == pytest.approx((-33.5 - last["x"] / 110_922, 500), abs=1e-5)
    assert last["longitude"] == pytest.approx(-70.25 + last["y"] / 92_930, abs=1e-7)
    tdloc("simulate --duration 20 -o long")
    assert tdloc(f"calibrate long --params long/params.yaml {place} -o site").code == 0
    assert 'origin: "-33.5 -70.25 500.0"' in Path("site/params.yaml").read_text()
