"""What the launch arguments for a device turn into. These tests need no ROS."""

import pytest

from tdloc_ros.model.errors import InputError
from tdloc_ros.nodes.bridge.launch import REPLAY, bridge_parameters
from tdloc_ros.nodes.launch import localizer_parameters


def both(**arguments):
    of_localizer = localizer_parameters(arguments)
    return of_localizer, bridge_parameters(arguments, of_localizer)


def test_a_device_that_sends_its_beacons_needs_nothing_else():
    localizer, bridge = both(device="marvelmind", tag="7", port="")
    assert (localizer["beacons_topic"], localizer["one_way"]) == ("beacon_positions", True)
    assert (bridge["tag"], bridge["range_speed"]) == ("7", localizer["propagation_speed"]) and "port" not in bridge


def test_a_calibration_wins_over_the_preset_and_keeps_its_scale(tmp_path):
    (tmp_path / "site.yaml").write_text("beacons_file: b.csv\npropagation_speed: 340\nrange_speed: 343\nrange_sigma: 1")
    localizer, bridge = both(device="marvelmind", params=str(tmp_path / "site.yaml"))
    assert (localizer["propagation_speed"], localizer["range_sigma"], bridge["range_speed"]) == (340, 1, 343)
    assert "beacons_topic" not in localizer


def test_only_a_preset_or_a_path_starts_a_bridge():
    assert both(beacons="b.csv", port="/dev/lidar", topic="scan")[1] == {}
    assert both(beacons="b.csv", topic="uwb", range_field="d[]")[1]["range_speed"] == 299_792_458
    localizer, bridge = both(beacons="b.csv", device="dwm1001", **{REPLAY: "true"})
    assert (localizer["propagation_speed"], bridge) == (299_792_458, {})


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ({"device": "linktrack"}, "no beacon table"),
        ({"device": "marvelmind", "port": "/dev/ttyACM0"}, "run its ROS driver"),
        ({"device": "pozyx", "port": "/dev/ttyACM0"}, "leave out `port`"),
        ({"range_field": "d[]"}, "nothing to read"),
    ],
)
def test_a_mistake_stops_the_launch(arguments, says):
    with pytest.raises(InputError, match=says):
        both(**arguments)
