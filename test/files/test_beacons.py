import csv
import random

import numpy as np
import pytest

from tdloc_ros.files.beacons import read_beacons, read_survey_table, write_beacons
from tdloc_ros.model.beacons import Beacons, spell_id
from tdloc_ros.model.errors import InputError

CLEAN = "id,x,y,z,latency\n007,5.25,-5,3,0.0015\nSüd,-0.5,1234.5,0,0\n"

SAVED_AS = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac lines": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted decimal commas": 'id,x,y,z,latency\n"007","5,25",-5,3,"0,0015"\nSüd,"-0,5","1234,5",0,0\n',
    "case, order and extras": 'Latency,Note,Y,X,ID,Z\n0.0015,"by the door,\nleft",-5,5.25,007,3\n,,1234.5,-0.5,Süd,0\n',
    "title, comments and blanks": "Hall 2, surveyed\n\n# it's 3\" high\n"
    + CLEAN.replace("\nS", " # door\n,,,,\n#b9,1,1\nS"),
    "Windows-1252": ("# at 20 °C\n" + CLEAN).encode("cp1252"),
    "commented header": "# " + CLEAN,
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "two files joined": CLEAN.replace("\nS", "\n\ufeffid,x,y,z,latency\nS"),
    "a row of units": "id,x,y,z,latency\n,mm,[m],(cm),usec\n007,5250,-5,300,1500\nSüd,-500,1234.5,0,0\n",
    "a commented row of units": "id,x,y,z,latency\n#,m,m,m,ms\n007,5.25,-5,3,1.5\nSüd,-0.5,1234.5,0,0\n",
    "a surveyor's words": "Anchor,Easting,Northing,Elevation,latency_usec\n007,5.25,-5,3,1500\nSüd,-0.5,1234.5,0,0\n",
    "dashes, then units in cells": "id,x,y,z,latency\n,-,-,-,-\n007,525 cm,-5,3m,1.5 ms\nSüd,-0.5,1234.5,0,0\n",
    "depth": "id,x,y,depth,turnaround (ms)\n007,5.25,-5,-3,1.5\nSüd,-0.5,1234.5,0,0\n",
    "units and aliases": "Beacon ID,x (mm),y_cm,Height [m],latency_ms\n007,5250,−500,3,1.5\nSüd,-500,123450,0,0\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_reads_as_the_clean_file(saved, caplog, form):
    beacons = read_beacons(saved(SAVED_AS[form]))
    assert beacons.ids == ("007", "Süd")
    assert beacons.positions.tolist() == [[5.25, -5, 3], [-0.5, 1234.5, 0]]
    assert beacons.latencies.tolist() == [0.0015, 0]
    assert not caplog.records


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": the file is empty"),
        ("a,1,2\n", ": there is no header line; the columns needed are id,x,y"),
        ("id,x,y\n", ": there are no beacons"),
        ("title\nid,x,z\na,1,2\n", ", row 2: the header 'id,x,z' has no y"),
        ("id,x,y,X\na,1,2,3\n", ", row 1: the header has x twice"),
        ("id,x (rods),y\na,1,2\n", ", row 1: cannot use the unit of 'x (rods)'"),
        ("id,x_mm,y\n,m,m\na,1,2\n", ", row 1: 'x_mm' is said to be in both mm and m"),
        ("id,x,y\n\n# note\na,1,two\n", ", row 4: y 'two' is not a number"),
        ("id,x,y\na,1_0,2\n", ", row 2: x '1_0' is not a number"),
        ("id,x,y\na,1,nan\n", ", row 2: y of beacon 'a' is nan"),
        ("id,x,y,z\na,1,2,3\nb,1,2,\n", ", row 3: z has no value"),
        ("id,x,y\n,1,2\n", ", row 2: id has no value"),
        ("id,x,y\na,1\n", ", row 2: 2 cells, but the header has 3"),
        ("id,x,y\na,1,5,2,5\n", ", row 2: 5 cells, but the header has 3; decimal commas need semicolons"),
        ("id;x;y\na;1,5;2\nb;1.234;2\n", ", row 3: x '1.234' mixes decimal commas and points"),
        ("id;x;y\na;1.234,5;2\n", ", row 2: x '1.234,5' has a thousands separator"),
        ("id,x,y\na,1,2\nb,0,0\na,3,4\n", ", row 4: beacon 'a' is listed twice, first in row 2"),
        ("id,x,y\na,1,2\nTotal,1,2\n", ", row 3: 'Total' looks like a spreadsheet's sum"),
        ("x,y,id\n#REF!,2,a\n1,2,b\n", ", row 2: x '#REF!' is not a number"),
        ('id,x,y,note\na,1,2,"open\nb,3,4,\n', ", row 3: unexpected end of data; is a quote left open"),
        ("id,x,y\nS\ufffdd,1,2\n", ", row 2: id 'S\ufffdd' has a damaged character"),
        (b"PK\x03\x04\x14\x00", ": this is a workbook"),
    ],
)
def test_a_bad_table_names_file_row_and_cause_in_one_line(saved, content, message):
    path = saved(content)
    with pytest.raises(InputError) as refusal:
        read_beacons(path)
    assert str(refusal.value).startswith(f"{path}{message}")
    assert "\n" not in str(refusal.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: cannot read it: No such file"):
        read_beacons(tmp_path / "gone.csv")


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ("z,latancy", "'latancy'; did you mean latency?"),
        ("z,range_offset", "'range_offset'; did you mean latency?"),
        ("latency,z_rods", "'z_rods'; did you mean z?"),
        ("latency,hoehe", "'hoehe'; did you mean z?"),
        ("z,height", "'height'; z is read from 'z'"),
        ("z,enabled", "'enabled'; every row is used"),
    ],
)
def test_an_ignored_column_that_might_matter_is_named(saved, caplog, columns, words):
    beacons = read_beacons(saved(f"id,x,y,{columns}\na,1,2,0,0.5\n"))
    assert (beacons.latencies[0], beacons.positions[0, 2]) == (0, 0)
    assert words in caplog.text


def test_imperial_units(saved):
    beacons = read_beacons(saved("id,x (ft),y in inches,z_ft\na,10,10,-1\n"))
    assert beacons.positions.tolist() == [[3.048, 0.254, -0.3048]]


@pytest.mark.parametrize(
    "text",
    [
        "beacons:\n  - {id: 007, x: 1, y: 2, z: 3}\n  - {id: no, x: 4, y: 5, z: 3}",
        "- name: '007'\n  position: [1, 2, 3]\n- name: no\n  position: {x: 4, y: 5, z: 3}",
        "007: [1, 2, 3]\nno: [4, 5, 3]",
        "site:\n  name: hall\n  units: mm\n  z: 3000\n  anchors:\n    007: [1000, 2000]\n    no: {x: 4e3, y: 5e3}",
        "high: &high {height_cm: 300}\nbeacons: [{<<: *high, id: 007, x: 1, y: 2}, {<<: *high, id: no, x: 4, y: 5}]",
        '{"beacons": [{"id": "007", "x": 1, "y": 2, "z": 3}, {"id": "no", "x": 4, "y": 5, "z": 3}]}',
    ],
)
def test_yaml(saved, caplog, text):
    beacons = read_beacons(saved(text, "site.yaml"))
    assert (beacons.ids, beacons.positions.tolist()) == (("007", "no"), [[1, 2, 3], [4, 5, 3]])
    assert not caplog.records


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max_speed: 2", "row 1: beacons in YAML look like"),
        ("a: [1, 2]\na: [3, 4]", "row 2: 'a' is listed twice"),
        ("a: [1, 2, 3]\nb: [3, 4]", "row 2: z has no value"),
        ("a: [1, 2]\nb: [3]", "row 2: a position is"),
        ("a: [1, 2]\nb: [3, four]", "row 2: y 'four' is not a number"),
        ("units: rods\nbeacons: {a: [1, 2]}", "cannot use the unit"),
    ],
)
def test_bad_yaml(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_beacons(saved(text, "site.yaml"))


def test_a_table_for_a_survey_may_have_gaps(saved):
    known = read_survey_table(saved("id,x,y,z\nm,,,\nb,1,2,3\n")).known
    np.testing.assert_equal(known, {"m": (np.nan,) * 4, "b": (1, 2, 3, np.nan)})
    with pytest.raises(InputError, match="row 2: beacon 'a' has only one of x and y"):
        read_survey_table(saved("id,x\na,1\n"))


def test_any_id_is_inert_in_the_file_and_reads_back(tmp_path):
    rng, pieces = random.Random(0), [*"=+-@'\";, \t\n\r\x1b\0\x1a\\#/a1ü\ufeff\ufffd\u202e\xa0", "\\x20", "SUM(A1)"]
    ids = sorted({spell_id("".join(rng.choices(pieces, k=rng.randint(1, 4)))) for _ in range(3000)} - {""} | {"id"})
    write_beacons(tmp_path / "beacons.csv", Beacons(ids, np.zeros((len(ids), 3))))
    assert list(read_beacons(tmp_path / "beacons.csv").ids) == ids
    lines = (tmp_path / "beacons.csv").read_text("utf-8").split("\n")[:-1]
    assert all(line.isprintable() for line in lines)
    for delimiter in ",;":
        cells = [cell.strip() for row in csv.reader(lines, delimiter=delimiter) for cell in row]
        assert [cell for cell in cells if cell.startswith(tuple("=+-@")) and not cell[1:2].isdigit()] == []


def test_a_comma_that_may_separate_thousands_is_pointed_out(saved, caplog):
    assert read_beacons(saved("id\tx\ty\na\t1,500\t250\n")).positions[0, 0] == 1.5
    assert "'1,500' as a decimal mark" in caplog.text


def test_what_is_written_reads_back_exactly(tmp_path):
    rng = np.random.default_rng(1)
    beacons = Beacons(["007", "#1", "//2", 'a,"b"', "NA"], rng.normal(5e6, 9, (5, 3)), rng.random(5) * 1e-9)
    write_beacons(tmp_path / "beacons.csv", beacons)
    again = read_beacons(tmp_path / "beacons.csv")
    assert again.ids == beacons.ids
    assert np.array_equal(again.positions, beacons.positions)
    assert np.array_equal(again.latencies, beacons.latencies)


@pytest.mark.parametrize("point", ["{id: a, x: 0,8, y: 7}", "{id: a, position: [0,8, 7]}", "{id: a, pos: [0,8, 7,5]}"])
def test_decimal_commas_in_yaml_are_refused(saved, point):
    with pytest.raises(InputError, match="row 2: '0,8' looks like a decimal comma"):
        read_beacons(saved(f"beacons:\n  - {point}\n", "site.yaml"))


def test_a_list_with_no_spaces_is_not_taken_for_decimal_commas(saved):
    assert read_beacons(saved("a: [0,8,7]\n", "site.yaml")).positions.tolist() == [[0, 8, 7]]


def test_ids_that_look_alike_are_one(saved):
    with pytest.raises(InputError, match="listed twice"):
        read_beacons(saved("id,x,y\nTür 1,0,0\nTu\u0308r\u00a01\u200b,1,1\n"))


def test_an_accent_is_read_though_the_sample_that_shows_the_encoding_ends_within_it(saved):
    rows = "".join(f"{'é' * 40}{number},0,0\n" for number in range(14_000))
    assert {name[0] for name in read_beacons(saved(f"id,x,y\n{rows}")).ids} == {"é"}
