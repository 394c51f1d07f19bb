import pytest

from tdloc_ros.model.inputs import Echo, Ping, WheelOdometry


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes exactly as given, and returns the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture(params=["tables", "run.mcap", "run.db3"])
def target(request, tmp_path):
    """Where to write a run, in each format."""
    if "." in request.param:
        pytest.importorskip("rosbags")
    return tmp_path / request.param


@pytest.fixture(scope="session")
def drive():
    """Twenty seconds of inputs in the order that a reader gives them, with stamps that a float cannot hold."""
    items = []
    for step in range(200):
        stamp_ns = 1_700_000_000_123_456_789 + step * 100_000_001
        echoes = [Echo(name, 0.02 + step / 7e4 + row / 300, row * 1e-9) for row, name in enumerate(["007", "7", "Süd"])]
        items += [WheelOdometry(stamp_ns, step / 90, -0.01, 1 / 3), Ping(stamp_ns, echoes, 340.5 * (step % 2))]
    return items
