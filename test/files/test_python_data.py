"""What a notebook holds goes in, and a track comes out."""

import io

import numpy as np
import pytest

from tdloc_ros.files.beacons import read_beacons
from tdloc_ros.files.params import read_params
from tdloc_ros.files.recording import read_recording, read_track, write_track
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.model.settings import Settings
from tdloc_ros.offline import locate, to_array, to_dataframe

ANCHORS = {1: (0, 0), 2: (8, 0), 3: (8, 6), 4: (0, 6)}
RADIO = Settings(propagation_speed=299_792_458, range_sigma=0.05)
TIMES = np.arange(20) / 10
PATH = np.column_stack([1 + TIMES, np.full(20, 2.0)])
COLUMNS = {
    "stamp": np.repeat(TIMES, 4),
    "beacon": np.tile(list(ANCHORS), 20),
    "range": np.linalg.norm(PATH[:, None] - np.array(list(ANCHORS.values())), axis=2).ravel(),
}


@pytest.fixture(scope="module")
def track():
    return locate(COLUMNS, ANCHORS, RADIO)


def frame(**changes):
    return pytest.importorskip("pandas").DataFrame(COLUMNS | changes)


def text():
    return "stamp,beacon,range\n" + "".join(f"{t},{b},{r}\n" for t, b, r in zip(*COLUMNS.values(), strict=True))


FORMS = {
    "lists": lambda: {name: column.tolist() for name, column in COLUMNS.items()},
    "structured array": lambda: np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS)),
    "a column for each beacon": lambda: (
        {"t": TIMES} | {f"range_{name}": COLUMNS["range"][name - 1 :: 4] for name in ANCHORS}
    ),
    "DataFrame": frame,
    "stamps as the index": lambda: frame().set_index("stamp"),
    "ids as floats": lambda: frame(beacon=COLUMNS["beacon"].astype(float)),
    "dates": lambda: frame(stamp=np.repeat(np.arange(20) * 100, 4).astype("datetime64[ms]")),
    "durations": lambda: frame(stamp=np.repeat(np.arange(20) * 100, 4).astype("timedelta64[ms]")),
    "open text": lambda: io.StringIO(text()),
    "open bytes": lambda: io.BytesIO(text().encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_pings_as_often_as_asked(form):
    recording = read_recording(FORMS[form]())
    assert list(recording) == list(recording) == list(read_recording(COLUMNS))


def test_a_track_comes_out_as_an_array_or_a_dataframe(track):
    array = to_array(track, Origin(60, 10))
    np.testing.assert_allclose(np.column_stack([array["x"], array["y"]]), PATH[-len(array) :], atol=0.03)
    assert (array["stamp"][-1], array["stamp_ns"][-1], array["status"][-1]) == (1.9, 1_900_000_000, "tracking")
    assert array["latitude"][-1] == pytest.approx(60 + 2 / 111_412, abs=1e-6)
    pytest.importorskip("pandas")
    assert to_dataframe(track)["x"].tolist() == array["x"].tolist()
    assert to_dataframe([]).empty


def test_a_tum_file_goes_there_and_back(track, tmp_path):
    write_track(tmp_path / "track.tum", track)
    assert np.loadtxt(tmp_path / "track.tum").shape == (len(track), 8)
    for given, read in zip(track, read_track(tmp_path / "track.tum"), strict=True):
        assert (read.stamp_ns, *read.position, read.yaw) == pytest.approx((given.stamp_ns, *given.position, given.yaw))


def test_beacons_and_parameters_come_from_memory_too():
    assert Beacons({np.int64(7): (1, 2), "b": (3, 4)}).ids == ("7", "b")
    assert read_beacons({"id": ["#1", "=b"], "x (mm)": [500, 0], "y": [0, 1]}).ids == ("#1", "=b")
    assert read_params(io.StringIO("height: 2")) == {"height": 2}


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (np.zeros((3, 3)), "columns by name"),
        (COLUMNS | {"range": [1.0]}, r"of one length; got stamp \(80,\)"),
        (COLUMNS | {"stamp": COLUMNS["stamp"] + 1.7e12}, "name the column stamp_ms"),
    ],
)
def test_what_is_no_table_is_refused_with_the_cause(data, words):
    with pytest.raises(InputError, match=words):
        read_recording(data)
