"""An estimate as the NMEA 0183 sentences of a GPS receiver."""

import math
from datetime import datetime
from functools import reduce
from operator import xor

import numpy as np

from tdloc_ros.messages.body import body_covariances
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.nodes.localizer.globe import in_east_north_up
from tdloc_ros.nodes.localizer.heading import knows_heading

_KNOT = 1852 / 3600  # m/s
_SATELLITES = "12"  # there are none, but an autopilot arms only with six or more
_METRES_A_DOP = 1.0  # autopilots judge a fix by its dilution of precision, so that is the horizontal σ over this
_MINUTE_DIGITS = 6  # 2 mm, and the sentence stays within its 82 characters


def describe_fix(estimate: Estimate, origin: Origin, utc: datetime) -> bytes:
    """GGA, RMC and GST; and HDT if the heading is known. The altitude is above the ellipsoid."""
    latitude, longitude, altitude = origin.to_globe(estimate.position).tolist()
    place = [*_degrees(latitude, 2, "NS"), *_degrees(longitude, 3, "EW")]
    local = in_east_north_up(estimate, origin)
    covariance = body_covariances(local)[0]
    east, north, up = np.sqrt(covariance.diagonal()[:3]).tolist()
    dilution = min(max(math.hypot(east, north) / _METRES_A_DOP, 0.1), 99.9)
    speed, course = math.hypot(*local.velocity[:2]) / _KNOT, math.atan2(local.velocity[1], local.velocity[0])
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    minor, major = np.sqrt(np.maximum(variances, 0)).tolist()
    ellipse = [f"{major:.3f}", f"{minor:.3f}", _bearing(math.atan2(axes[1, 1], axes[0, 1]))]

    sentences = [
        ["GPGGA", _time(utc), *place, "1", _SATELLITES, f"{dilution:.1f}", f"{altitude:.2f}", "M", "0.0", "M", "", ""],
        ["GPRMC", _time(utc), "A", *place, f"{speed:.2f}", _bearing(course), f"{utc:%d%m%y}", "", "", "A"],
        ["GPGST", _time(utc), "", *ellipse, f"{north:.3f}", f"{east:.3f}", f"{up:.3f}"],
    ]
    if knows_heading(estimate):
        sentences.append(["GPHDT", _bearing(local.yaw), "T"])
    return b"".join(map(_sentence, sentences))


def describe_no_fix(utc: datetime) -> bytes:
    """A listener that merely heard nothing would keep the last fix for seconds."""
    gga = ["GPGGA", _time(utc), "", "", "", "", "0", "00", "99.9", "", "M", "", "M", "", ""]
    rmc = ["GPRMC", _time(utc), "V", "", "", "", "", "", "", f"{utc:%d%m%y}", "", "", "N"]
    return _sentence(gga) + _sentence(rmc)


def _sentence(fields: list[str]) -> bytes:
    body = ",".join(fields).encode("ascii")
    return b"$%s*%02X\r\n" % (body, reduce(xor, body))


def _time(utc: datetime) -> str:
    return f"{utc:%H%M%S}.{utc.microsecond // 10_000:02d}"


def _degrees(angle: float, digits: int, hemispheres: str) -> list[str]:
    """Whole degrees and decimal minutes, rounded first so that no minute reads 60."""
    degrees, minutes = divmod(round(abs(angle) * 60, _MINUTE_DIGITS), 60)
    text = f"{degrees:0{digits}.0f}{minutes:0{_MINUTE_DIGITS + 3}.{_MINUTE_DIGITS}f}"
    return [text, hemispheres[0] if angle >= 0 else hemispheres[1]]


def _bearing(yaw: float) -> str:
    """Degrees clockwise from north, of an angle that is anticlockwise from east."""
    return f"{round(90 - math.degrees(yaw), 1) % 360:.1f}"
