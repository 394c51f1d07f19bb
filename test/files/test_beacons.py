import numpy as np
import pytest

from tdloc_ros.files.beacons import read_beacons, write_beacons
from tdloc_ros.model.beacons import Beacons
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
    "legacy bytes in a comment": b"# at 20 \xb0C\n" + CLEAN.encode(),
    "commented header": "# " + CLEAN,
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "two files joined": CLEAN.replace("\nS", "\n\ufeffid,x,y,z,latency\nS"),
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
        ("id,x,y\nSüd,1,2\n".encode("cp1252"), ", row 2: id 'S\ufffdd' is not UTF-8"),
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


def test_a_misspelt_optional_column_is_pointed_out(saved, caplog):
    assert read_beacons(saved("id,x,y,latancy\na,1,2,0.5\n")).latencies == [0]
    assert "'latancy'; did you mean latency?" in caplog.text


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
