import re
from pathlib import Path

import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params


def test_a_site_is_aligned_to_a_topic_of_its_bag_and_leaves_its_old_place_on_the_globe(tdloc):
    pytest.importorskip("rosbags")
    Path("true.csv").write_text("id,x,y\na,0,0\nb,12,1\nc,11,9\nd,-1,8\n")
    Path("mine.csv").write_text("id,x,y\na,5,5\nb,6,17\nc,14,16\nd,13,4\n")
    Path("mine.yaml").write_text("beacons_file: mine.csv\norigin: 48 11 500\n")
    assert tdloc("simulate --beacons true.csv --duration 20 --ping-rate 5 -o drive.mcap").code == 0
    result = tdloc("align drive.mcap --reference /ground_truth --params mine.yaml -o site")
    assert (result.code, result.err) == (0, "")
    assert re.search(r"mirror image +yes.*\nturn +\+(90|89\.9)[\d.]* ± ", result.out)
    assert read_beacons("site/beacons.csv").positions == pytest.approx(read_beacons("true.csv").positions, abs=0.02)
    assert "origin" not in read_params("site/params.yaml")
