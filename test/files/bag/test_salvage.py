import math
import random
import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest

from tdloc_ros.files.bag.encoder import Encoder
from tdloc_ros.files.recording import read_recording, read_track, read_truth, write_recording
from tdloc_ros.files.streams import STREAMS
from tdloc_ros.messages.transforms import TF_TYPE
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.inputs import Echo, Imu, Mount, Ping, PoseHint
from tdloc_ros.model.truth import TrueState


def assert_gives_the_start(path, items, at_least):
    read, start = list(read_recording(path)), items[: int(at_least * len(items))]
    assert read[: len(start)] == start
    assert read == [item for item in items if item in read]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("share", [0.31, 0.5, 0.97])
def test_a_power_loss_leaves_a_cut_file_and_no_metadata(tmp_path, record, serialized, drive, caplog, storage, share):
    bag = record(tmp_path / "bag", serialized(drive), storage)
    (bag / "metadata.yaml").unlink()
    [part] = bag.iterdir()
    cut = part.read_bytes()[: int(part.stat().st_size * share)]
    part.write_bytes(cut)
    assert_gives_the_start(bag, drive, share - 0.15)
    assert f"{part} is cut short" in caplog.text
    assert part.read_bytes() == cut


@pytest.mark.parametrize("options", [{"codec": "LZ4"}, {"codec": "ZSTD"}, {"use_chunking": False}], ids=str)
def test_mcap_from_another_writer(tmp_path, record_mcap, serialized, drive, options):
    path = record_mcap(tmp_path / "run.mcap", serialized(drive), **options)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert_gives_the_start(path, drive, 0.5)


def test_a_chunk_that_fails_its_checksum_is_left_out(tmp_path, record_mcap, serialized, drive, caplog):
    messages = serialized(drive)
    path = record_mcap(tmp_path / "run.mcap", messages)
    victim = messages[201][2]
    path.write_bytes(path.read_bytes().replace(victim, victim[:-1] + b"\x7f"))
    read = list(read_recording(path))
    assert drive[201] not in read
    assert all(item in drive for item in read)
    assert (read[0], read[-1]) == (drive[0], drive[-1])
    assert "damaged" in caplog.text


def test_a_bag_compressed_as_a_file(tmp_path, record, serialized, drive):
    [part] = record(tmp_path / "bag", serialized(drive), "SQLITE3", "FILE").glob("*.zstd")
    part.write_bytes(part.read_bytes()[:-20])
    assert_gives_the_start(part, drive, 0.3)


def test_pings_longer_than_a_sqlite_page(tmp_path, record, serialized):
    pings = [Ping(step, [Echo(f"beacon{n}", n / 7) for n in range(100 + 5 * step)]) for step in range(30)]
    part = record(tmp_path / "bag", serialized(pings), "SQLITE3") / "bag.db3"
    part.write_bytes(part.read_bytes()[:-100])
    assert_gives_the_start(part, pings, 0.9)


def test_messages_still_in_the_write_ahead_log(tmp_path, record, serialized, drive):
    messages = serialized(drive[1::2])
    bag = record(tmp_path / "bag", messages[:1], "SQLITE3")
    with closing(sqlite3.connect(bag / "bag.db3")) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        rows = [(time, data) for time, (_, _, data) in enumerate(messages)]
        recorder.executemany("INSERT INTO messages VALUES (NULL, 1, ?, ?)", rows[1:])
        recorder.commit()
        crashed = shutil.copytree(bag, tmp_path / "crashed")
    assert list(read_recording(crashed)) == drive[1::2]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_mangled_messages_of_every_stream_give_items_or_a_clear_error(tmp_path, record, drive, storage):
    stamp_ns, moving = drive[0].stamp_ns, (np.ones(3), np.ones(3))
    items = [
        *(
            Mount("imu", (1, 0, 0)),
            Imu(stamp_ns, (0, 0, 9.8), (0, 0, 1), "imu"),
            PoseHint(stamp_ns, 1, 2, 3),
            *drive[:2],
        ),
        *(TrueState(stamp_ns, *moving, 1, 1, 1, 1), Estimate(stamp_ns, *moving, np.eye(6), 1, 1, "")),
    ]
    topics = ["/tf_static", *(f"/{STREAMS[type(item)].topic}" for item in items[1:])]
    kinds = [TF_TYPE, *(STREAMS[type(item)].message_types[0] for item in items[1:])]
    sound = list(zip(kinds, map(Encoder().message, items), strict=True))
    rng, messages = random.Random(storage), []
    for _ in range(60):
        for topic, (kind, data) in zip(topics, sound, strict=True):
            at, extreme = rng.randrange(0, min(len(data), 120), 4), rng.choice([math.inf, math.nan, 1e308, -1e308])
            piece = rng.choice([rng.randbytes(4), b"\xff" * 4, struct.pack("<d", extreme), struct.pack("<d", extreme)])
            messages.append((topic, kind, bytes(data[:at]) + piece + bytes(data[at + len(piece) :])))
    bag = record(tmp_path / "bag", messages, storage)
    read = [*read_recording(bag), *read_truth(bag), *read_track(bag)]
    assert {type(item) for item in read} | {Mount} == {type(item) for item in items}
    assert len(messages) / 2 < len(read) < len(messages)
    write_recording(tmp_path / "tables", [item for item in read if not isinstance(item, Mount)])
    write_recording(tmp_path / "copy.mcap", [item for item in read if abs(item.stamp_ns) < 2**31 * 10**9])


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_any_damage_gives_items_or_a_clear_error(tmp_path, record, serialized, drive, storage):
    [part] = record(tmp_path / "bag", serialized(drive[:40]), storage).glob("bag.*")
    whole, rng, readable = part.read_bytes(), random.Random(0), 0
    for trial in range(40):
        at = rng.randrange(len(whole)) if trial > 3 else trial * 9
        part.write_bytes(whole[:at] + rng.choice([b"", bytes(len(whole) - at), rng.randbytes(64) + whole[at + 64 :]]))
        try:
            readable += bool(list(read_recording(part)))
        except InputError as error:
            assert str(part) in str(error)
    assert readable >= 15
