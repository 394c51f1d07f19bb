"""Files past a limit, and mangled ones: each gives a result or an error that names the file."""

import random

import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_recording, read_track, read_truth, write_recording
from tdloc_ros.files.run import open_run
from tdloc_ros.files.text import LONGEST_LINE
from tdloc_ros.files.yaml import LARGEST_FILE
from tdloc_ros.model.beacons import MAX_BEACONS, Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Imu, WheelOdometry
from tdloc_ros.model.settings import Settings

ALIASES = "a0: &a0 {x: 1}\n" + "".join(
    f"a{n + 1}: &a{n + 1} {{{', '.join(f'k{k}: *a{n}' for k in range(9))}}}\n" for n in range(9)
)
DEEP_BY_ALIASES = "a0: &a0 {}\n" + "".join(f"a{n + 1}: &a{n + 1} {{k: *a{n}}}\n" for n in range(1100))


@pytest.mark.parametrize("read", [read_params, read_beacons])
@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (ALIASES, "with its aliases written out"),
        ("a: " + "[" * 5000, "the nesting"),
        (DEEP_BY_ALIASES, "the nesting"),
        ("a: " + "b" * LONGEST_LINE, "the line"),
        (("#" * 9999 + "\n") * (LARGEST_FILE // 9999 + 1), "the file"),
    ],
    ids=["aliases", "nesting", "nesting by aliases", "line", "file"],
)
def test_yaml_past_a_limit(saved, read, text, limit):
    with pytest.raises(InputError, match=f"site.yaml.*: {limit}.* past the limit of"):
        read(saved(text, "site.yaml"))


@pytest.mark.parametrize("filler", [" ", "\t", "(", "1", "a,", "x ("])
def test_a_long_line_within_the_limit_is_just_a_bad_one(saved, filler):
    line = "x" + filler * (60_000 // len(filler)) + "y"
    for read, text in ((read_recording, line), (read_recording, f"t,id,delay\n{line},a,1"), (read_params, line)):
        with pytest.raises(InputError) as refusal:
            read(saved(text))
        assert len(str(refusal.value)) < 400


def test_an_endless_line_is_refused_but_the_zeros_of_a_power_loss_are_not(saved):
    assert len(list(read_recording(saved("stamp,beacon,delay\n0,a,1\n" + "\0" * 3 * LONGEST_LINE)))) == 1
    with pytest.raises(InputError, match="row 1: the line is past the limit"):
        read_recording("/dev/zero")


def test_too_many_beacons(saved):
    ids = list(map(str, range(MAX_BEACONS + 1)))
    with pytest.raises(InputError, match=f"row {MAX_BEACONS + 2}: the table is past the limit"):
        read_beacons(saved("id,x,y\n" + "".join(f"{name},0,0\n" for name in ids)))
    with pytest.raises(InputError, match="past the limit"):
        Beacons(ids, [(0, 0)] * len(ids))


def pings(path):
    """They can be written again, too."""
    items = list(read_recording(path))
    write_recording(path.with_name("copy"), items)
    return items


SOUND = [
    (pings, "stamp,beacon,delay (ms),variance,transducer\n1.5,a,25,0,t0\n1.5,b,50,1e-9,t1\n2,a,25,0,t0\n"),
    (pings, "time;a;b\ns;m;ft\n2024-01-31T10:00:00,25+01:00;5,5;\n2024-01-31 10:00:01;6,5;7\n"),
    (pings, "sec,nanosec,a,b\n1,500,5.5,6\n2,0,5,6\n"),
    (pings, "%time,field.header.stamp,field.n0.id,field.n0.range\n9,8,a,5,b,6\n19,18,a,5\n"),
    (pings, "1,5,bow,343.0,a,0.025,0.0,b,0.05,0.0\n2,0,bow,343.0,\n"),
    (
        lambda path: list(open_run(path).read(Imu)),
        "t,ax,ay,az (g),wx,wy,wz,mount_x\n0,0,0,1,0,0,0,1\n1,0,0,1,0,0,0,1\n",
    ),
    (lambda path: list(open_run(path).read(WheelOdometry)), "t_ms,vx (mph),yaw_rate\n0,1,2\n1,1,2\n"),
    (lambda path: list(read_truth(path)), "t x y z qx qy qz qw\n0 1 2 3 0 0 0.6 0.8\n"),
    (lambda path: list(read_track(path)), "stamp,x,y,status,var_z,roll,pitch (deg)\n0,1,2,fix,1,0.1,2\n"),
    (read_beacons, 'id,x (mm),y,depth,latency\n"a,1",1,2,3,0\n\'=b,4,5,6,1e-3\n'),
    (
        read_beacons,
        "d: &d {z: 3}\nunits: m\nbeacons:\n  - {<<: *d, id: a, pos: [1, 2]}\n  - {id: b, x: 1, y: 2, z: 0}\n",
    ),
    (
        lambda path: read_params(path, Settings.specs()),
        '/**:\n  ros__parameters:\n    side: "west"\n    height: &h 1\n',
    ),
]
DEBRIS = [
    *"\n\r\0\t ,;:\"'#%()[]{}*&-.e\\\x1b\ufeff²٣",
    *(
        "nan",
        "inf",
        "-1",
        "1e999",
        "1e-9999999999999999999",
        "9" * 5000,
        "9" * 25,
        "\\UFFFFFFFF",
        "<<",
        "? ",
        "*d",
        "!!x ",
    ),
]


@pytest.mark.parametrize(("read", "text"), SOUND, ids=range(len(SOUND)))
def test_a_mangled_file_gives_a_result_or_a_clear_error(saved, read, text):
    name, rng, outcomes = "site.yaml" if ": " in text else "table.csv", random.Random(text), set()
    assert read(saved(text, name))
    for _ in range(100):
        data = text.encode()
        for _ in range(rng.randint(1, 3)):
            at, source = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
            piece = rng.choice([b"", rng.randbytes(1), data[source : source + 9], *[rng.choice(DEBRIS).encode()] * 3])
            data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 1, 4, 20]) :]
        path = saved(data, name)
        try:
            read(path)
            outcomes.add("result")
        except InputError as error:
            assert str(error).startswith(str(path)), data
            outcomes.add("error")
    assert outcomes == {"result", "error"}
