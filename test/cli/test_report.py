import re
from pathlib import Path

import numpy as np
import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.recording import read_truth

pytest.importorskip("matplotlib")


def position_error(result):
    return float(re.search(r"Position error: (\S+) m RMS", result.out)[1])


def test_a_folder_brings_its_truth_and_the_findings_are_printed(tdloc):
    tdloc("simulate --duration 12 --bias b4=0.21 --odometry-rate 0 -o run")
    result = tdloc("report run --params run/params.yaml")
    assert re.search(r"! b4 reads 0\.2\d m long", result.out)
    assert f"{position_error(result):.6f}" in Path("report.html").read_text(encoding="utf-8")


def test_truth_can_be_left_out(tdloc, simulated):
    result = tdloc("report run --params run/params.yaml --no-truth")
    assert result.code == 0
    assert "Position error" not in result.out


def test_a_given_track_is_scored_in_place_of_the_replay(tdloc, simulated):
    result = tdloc("report run/delays.csv --beacons run/beacons.csv --truth run/truth.csv --track run/truth.csv")
    assert position_error(result) == 0


def test_the_position_error_is_evos(tdloc):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    pytest.importorskip("evo")
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_bag_trajectory

    tdloc("simulate --duration 5 --trajectory flight --format mcap -o run")
    tdloc("locate run --params run.params.yaml --format mcap -o track")
    with rosbag2.Reader("track") as bag:
        truth, track = (read_bag_trajectory(bag, topic) for topic in ("/ground_truth", "/odometry"))
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    ape.process_data(sync.associate_trajectories(truth, track))
    expected = ape.get_statistic(metrics.StatisticsType.rmse)
    assert position_error(tdloc("report run --params run.params.yaml")) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--truth missing.csv", "missing.csv"), ("-o run", "is a folder"), ("-f -o run/delays.csv", "change the input")],
)
def test_a_bad_request_writes_nothing(tdloc, simulated, flags, words):
    result = tdloc(f"report run --params run/params.yaml {flags}")
    assert result.code == 1
    assert words in result.err
    assert list(Path().iterdir()) == [simulated]


def test_several_tracks_are_compared(tdloc, simulated):
    tdloc("locate run --params run/params.yaml -o live.csv")
    result = tdloc("report run --params run/params.yaml --track live.csv --track run/truth.csv")
    errors = dict(re.findall(r"Position error of (\S+): (\S+) m RMS", result.out))
    assert 0 == float(errors["run/truth.csv"]) < float(errors["live.csv"]) < 0.05
    assert re.search("<td>live.csv</td>.*<td>run/truth.csv</td>", Path("report.html").read_text("utf-8"), re.DOTALL)


def test_a_waveform_names_the_echoes_in_the_order_of_their_ranges(tdloc):
    tdloc("simulate --sound --duration 1.5 --speed 0 -o run")
    assert position_error(tdloc("report run --params run/params.yaml --waveform-at 1.15")) < 0.02
    section = Path("report.html").read_text("utf-8").partition("The ping at 1.20 s")[2].partition("</svg>")[0]
    beacons, [truth, *_] = read_beacons("run/beacons.csv"), read_truth("run")
    by_range = np.linalg.norm(beacons.positions - truth.position, axis=1).argsort()
    assert re.findall(r">(b\d)</text>", section) == [beacons.ids[row] for row in by_range]


def test_a_fleets_tags_are_each_scored_against_their_own_truth(tdloc):
    tdloc("simulate --tags 2 --duration 2 -o run")
    errors = dict(re.findall(r"Position error of (\S+): (\S+) m RMS", tdloc("report run --params run/params.yaml").out))
    assert list(errors) == ["t1", "t2"]
    assert max(map(float, errors.values())) < 0.05
