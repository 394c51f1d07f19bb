"""Other readings of the same numbers: a table that is not in metres, or delays that are not round trips in seconds."""

import math
from collections.abc import Iterator

import numpy as np

from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.multilateration import Geometry
from tdloc_ros.diagnose.rounds import Rounds
from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.fix_settings import RADIO_SPEED
from tdloc_ros.model.settings import Settings

_LENGTHS = {"millimetres": 1e-3, "centimetres": 1e-2, "inches": 0.0254, "feet": 0.3048}
_DELAYS = {  # by the factor that puts them right
    2.0: ("the delays are one-way times", "double them: a delay is the round trip, 2 r / c, even with one_way"),
    0.5: ("the delays are twice too long", "halve them: a range is the distance to the beacon, not there and back"),
    0.3048: ("the ranges are in feet", "convert them to metres"),
    1e-2: ("the ranges are in centimetres", "convert them to metres"),
    1e-3: ("the delays are in milliseconds, or the ranges in millimetres", "convert them to seconds or metres"),
    1e-6: ("the delays are in microseconds", "convert them to seconds"),
    1e-9: ("the delays are in nanoseconds", "convert them to seconds"),
}
_MEDIA = {"sound in air": 343.0, "sound in water": 1500.0, "radio": 299_792_458.0}
_DEGREE = 111_195.0  # m, on a sphere of the Earth's mean radius
_NEAREST, FURTHEST = 0.3, 30.0  # a typical range, over the radius of the beacons heard


def other_units(
    rounds: Rounds, given: Geometry, beacons: Beacons, settings: Settings
) -> list[tuple[Finding, Geometry]]:
    """Those readings whose ranges are at all in proportion to the site. The findings lack their evidence."""
    readings = [*_tables(given), *_delays(rounds, given, beacons.latencies[rounds.beacon], settings)]
    return [each for each in readings if _NEAREST < remoteness(each[1], rounds) < FURTHEST]


def remoteness(geometry: Geometry, rounds: Rounds) -> float:
    """A typical range over the radius of the beacons heard, which is about 1 for a vehicle among them."""
    share = (rounds.heard / rounds.heard.sum(axis=1, keepdims=True))[..., None]
    local = geometry.anchors - (geometry.anchors * share).sum(axis=1, keepdims=True)
    radius = math.sqrt((local**2 * share).sum() / rounds.size)
    return float(np.median(geometry.ranges[rounds.heard])) / (radius + 1e-12)


def _tables(given: Geometry) -> Iterator[tuple[Finding, Geometry]]:
    for unit, metres in _LENGTHS.items():
        finding = Finding("table unit", f"the beacon table is in {unit}", "", "give it in metres", True)
        yield finding, given._replace(anchors=given.anchors * metres)
        if given.anchors[..., 2].any():  # heights are often typed in later, in metres
            yield finding, given._replace(anchors=given.anchors * [metres, metres, 1])
    advice = "project it to metres east and north of a point on the site"
    finding = Finding("table unit", "the beacon table is in degrees of latitude and longitude", "", advice, True)
    middle = given.anchors.mean(axis=(0, 1)) * [1, 1, 0]
    for north in (0, 1):
        if abs(middle[north]) < 90 and abs(middle[1 - north]) <= 360:
            metres_a_degree = np.array([_DEGREE, _DEGREE, 1])
            metres_a_degree[1 - north] *= math.cos(math.radians(middle[north]))
            yield finding, given._replace(anchors=(given.anchors - middle) * metres_a_degree)


def _delays(rounds: Rounds, given: Geometry, latency: Floats, settings: Settings) -> Iterator[tuple[Finding, Geometry]]:
    for factor, (text, advice) in _DELAYS.items():
        ranges = (rounds.delay * factor - latency) * rounds.speed / 2
        yield Finding("delay unit", text, "", advice, True), given._replace(ranges=ranges)
    for unit, metres in {"metres": 1.0, **_LENGTHS}.items():
        advice = "send 2 r / c in seconds, or in a file give metres in a column named `range`"
        finding = Finding("delay unit", f"the delays are distances in {unit}", "", advice, True)
        yield finding, given._replace(ranges=rounds.delay * metres)
    for medium, speed in _MEDIA.items():
        if not 0.5 < speed / rounds.speed < 2:
            text, advice = f"the signal is {medium}", f"set propagation_speed, which is near {speed:.0f} m/s for that"
            ranges = (rounds.delay - latency) * speed / 2
            noise = min(settings.delay_noise(speed) * speed / 2, 0.1 if speed > RADIO_SPEED else math.inf)
            yield Finding("medium", text, "", advice, True), given._replace(ranges=ranges, noise=noise)
