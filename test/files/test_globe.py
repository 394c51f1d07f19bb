"""Latitude and longitude, in and out."""

import math

import numpy as np
import pytest

from tdloc_ros.files.beacons import read_beacons, read_survey_table
from tdloc_ros.files.recording import read_truth
from tdloc_ros.model.errors import InputError, SettingError
from tdloc_ros.model.geodesy import Origin, OriginSettings

NORTH, EAST = 111.4123, 55.8000  # m in a thousandth of a degree at 60° north, from WGS 84's radii of curvature


@pytest.mark.parametrize(("height", "z"), [("altitude", -20), ("depth", -30)])
def test_a_table_on_the_globe_is_put_in_the_map(saved, height, z):
    table = saved(f"id,Lat (deg),Lon (deg),{height}\nnorth,60.001,10,30\neast,60,10.001,30\n")
    positions = read_beacons(table, Origin(60, 10, 50)).positions
    np.testing.assert_allclose(positions, [(0, NORTH, z), (EAST, 0, z)], atol=0.003)


def test_a_bearing_turns_the_map_s_y_axis():
    facing_east = Origin(60, 10, bearing=90)
    np.testing.assert_allclose(facing_east.to_map(60, 10.001, 0), (0, EAST, 0), atol=0.001)
    np.testing.assert_allclose(facing_east.to_globe((-NORTH, 0, 0))[:2], (60.001, 10), atol=1e-8)


def test_with_no_origin_the_order_of_the_rows_does_not_move_the_map(saved):
    rows = ["a,-17,179.9999\n", "b,-17,-179.9999\n"]
    one, other = (read_beacons(saved("id,latitude,longitude\n" + "".join(each))) for each in (rows, rows[::-1]))
    assert one.origin == other.origin == Origin(-17, 179.9999)
    assert one.width == pytest.approx(21.3, abs=0.01)


def test_a_survey_s_table_may_be_on_the_globe_in_part(saved):
    table = read_survey_table(saved("id,lat,lon,alt,sigma\na,60.001,10,,0.5\nb,,,53,\n"), Origin(60, 10, 50))
    np.testing.assert_allclose(table.known["a"][:3], (0, NORTH, math.nan), atol=0.003)
    np.testing.assert_allclose(table.known["b"][:3], (math.nan, math.nan, 3))
    assert table.sigmas == {"a": 0.5}


@pytest.mark.parametrize(
    ("row", "words"), [("139.2,34.9", "latitude 139.2 is not between"), ("10,60", "km from the origin")]
)
def test_swapped_coordinates_are_refused(saved, row, words):
    with pytest.raises(InputError, match=f"row 2: .*{words}"):
        read_beacons(saved(f"id,latitude,longitude\na,{row}\n"), Origin(60, 10))


def test_a_reference_on_the_globe_needs_the_origin(saved):
    table = saved("stamp,latitude,longitude\n1,60.001,10\n")
    [state] = read_truth(table, origin=Origin(60, 10))
    np.testing.assert_allclose(state.position, (0, NORTH, math.nan), atol=0.003)
    with pytest.raises(InputError, match="--origin"):
        list(read_truth(table))


@pytest.mark.parametrize("origin", ["60 10 50", "60, 10, 50", [60, 10.0, 50], "[60.0, 10.0, 50.0]"])
def test_an_origin_is_text_or_a_list(origin):
    assert OriginSettings(origin, 5).place() == Origin(60, 10, 50, 5)


@pytest.mark.parametrize("values", [{"origin": "60 10"}, {"origin": "100 10 0"}, {"origin": 5}, {"bearing": 5}])
def test_a_bad_origin_is_refused(values):
    with pytest.raises(SettingError, match="origin"):
        OriginSettings(**values)
