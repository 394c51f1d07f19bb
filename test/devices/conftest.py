"""A simulated drive, written down as each device would."""

import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tdloc_ros.cli.main import main
from tdloc_ros.files.beacons import write_beacons
from tdloc_ros.files.recording import read_track
from tdloc_ros.model.beacons import Beacons

START_NS = 1_700_000_000_000_000_000
ANCHORS = [(0, 0, 0), (8, 0, 0), (8, 6, 0), (0, 6, 0)]


class Walk:
    """Three seconds along a straight line among four anchors, with exact ranges ten times a second."""

    anchors = ANCHORS
    scale = 1.0  # by which the device reads long
    stamps = START_NS + 100_000_000 * np.arange(30)

    def position(self, stamp_ns):
        return np.array([2 + (stamp_ns - START_NS) / 1e9, 2, 0])

    def __iter__(self):
        """Each stamp, with its ranges."""
        for stamp_ns in self.stamps.tolist():
            yield stamp_ns, (self.scale * np.linalg.norm(self.position(stamp_ns) - ANCHORS, axis=1)).tolist()

    def table(self, ids):
        write_beacons("beacons.csv", Beacons(ids, ANCHORS))
        return "--beacons beacons.csv"

    def error(self, track="track.csv"):
        """The worst distance from the truth in the second half of a track, which must cover the walk."""
        estimates = list(read_track(track))
        assert len(estimates) >= 27
        return max(np.linalg.norm(each.position - self.position(each.stamp_ns)) for each in estimates[15:])


@pytest.fixture
def walk():
    return Walk()


@pytest.fixture
def tdloc(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and gives its `code` and `err`."""
    monkeypatch.chdir(tmp_path)
    return lambda line: SimpleNamespace(code=main(shlex.split(line)), err=capsys.readouterr().err)


@pytest.fixture
def write_bag(tmp_path):
    """Writes (topic, type, arrival, fields) as a bag that embeds `definitions`: of ROS 1 if the name ends in .bag."""
    pytest.importorskip("rosbags")
    from rosbags import rosbag1, rosbag2, typesys

    def write(name, definitions, messages):
        ros1 = name.endswith(".bag")
        store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_JAZZY)
        for kind, text in definitions.items():
            store.register(typesys.get_types_from_msg(text, kind))
        path, connections = Path(tmp_path, name), {}
        with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8) as writer:
            for topic, kind, arrival_ns, fields in messages:
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=store)
                serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
                writer.write(connections[topic], arrival_ns, serialize(_build(store, kind, fields), kind))
        return path

    return write


def _build(store, kind, given):
    """A message with zeros for what is not given. A time may be given in nanoseconds."""
    if isinstance(given, int):
        given = dict(zip(("sec", "nanosec"), divmod(given, 10**9), strict=True))

    def value(description, content):
        form, detail = description
        if form.name == "BASE":
            return content if content is not None else "" if detail[0] == "string" else 0
        if form.name == "NAME":
            return _build(store, detail, content or {})
        item, length = detail
        items = [value(item, each) for each in [*(content or []), *[None] * length][: length or None]]
        return np.array(items, item[1][0]) if item[0].name == "BASE" else items

    return store.types[kind](**{name: value(form, given.get(name)) for name, form in store.fielddefs[kind][1]})
