import math

from tdloc_ros.fit import tuning
from tdloc_ros.fit.excerpts import select_excerpts
from tdloc_ros.model.inputs import Echo, Mount, Ping, WheelOdometry
from tdloc_ros.model.settings import Settings

MOUNT = Mount("sonar", (0.1, 0.0, 0.0))


def shift(laps, new_beacon_from=math.inf):
    """Laps of 25 pings among four beacons."""
    yield MOUNT
    for number in range(25 * laps):
        names = "abcde" if number >= 25 * new_beacon_from else "abcd"
        yield WheelOdometry(number, 1.0, 0.0, 0.0)
        yield Ping(number, [Echo(name, 0.03 + 0.02 * math.sin(number * math.tau / 25 + ord(name))) for name in names])


def test_a_short_drive_is_kept_whole():
    selection = select_excerpts([shift(100), shift(1)], Settings())
    assert [(each.drive, each.inputs) for each in selection.excerpts] == [(0, list(shift(100))), (1, list(shift(1)))]
    assert selection.share == 1


def test_of_a_long_one_only_what_is_new_is_kept(monkeypatch):
    monkeypatch.setattr(tuning, "STRETCH_SIZE", 200)
    monkeypatch.setattr(tuning, "VISIT_BUDGET", 5000)
    short, long = (select_excerpts([shift(laps)], Settings()) for laps in (50, 200))
    assert short.excerpts == long.excerpts and long.share < 0.06

    _, later = select_excerpts([shift(200, new_beacon_from=150)], Settings()).excerpts
    assert later.inputs[0] == MOUNT
    assert sum(len(item.echoes) == 5 for item in later.inputs if isinstance(item, Ping)) > 50
