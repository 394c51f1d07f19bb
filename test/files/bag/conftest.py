import pytest

from tdloc_ros.files.bag.definitions import typestore
from tdloc_ros.files.bag.encoder import Encoder
from tdloc_ros.files.streams import STREAMS


@pytest.fixture
def serialized():
    """Turns items into the (topic, type, bytes) that a recorder would have been handed."""
    pytest.importorskip("rosbags")

    def serialize(items, namespace=""):
        streams = [STREAMS[type(item)] for item in items]
        return [
            (f"{namespace}/{stream.topic}", stream.message_types[0], Encoder().message(item))
            for stream, item in zip(streams, items, strict=True)
        ]

    return serialize


@pytest.fixture
def record():
    """Writes such messages in the order given, as a version 9 folder."""
    rosbag2 = pytest.importorskip("rosbags.rosbag2")

    def write(path, messages, storage="MCAP", compression="NONE", times=None):
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        connections = {}
        with writer:
            for time, (topic, kind, data) in zip(times or range(len(messages)), messages, strict=True):
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=typestore())
                writer.write(connections[topic], time, data)
        return path

    return write


@pytest.fixture
def record_mcap():
    """Writes such messages as one file, with MCAP's reference writer and no message definitions."""
    mcap = pytest.importorskip("mcap.writer")

    def write(path, messages, codec="NONE", encoding="ros2msg", **options):
        with path.open("wb") as file:
            writer = mcap.Writer(file, chunk_size=50_000, compression=mcap.CompressionType[codec], **options)
            writer.start("ros2")
            channels = {}
            for time, (topic, kind, data) in enumerate(messages):
                if topic not in channels:
                    channels[topic] = writer.register_channel(topic, "cdr", writer.register_schema(kind, encoding, b""))
                writer.add_message(channels[topic], time, data, time)
            writer.finish()
        return path

    return write
