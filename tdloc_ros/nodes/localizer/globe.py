"""The estimate on the globe."""

import math

import numpy as np
from sensor_msgs.msg import NavSatFix, NavSatStatus

from tdloc_ros.messages.body import body_covariances
from tdloc_ros.model.estimate import Estimate
from tdloc_ros.model.geodesy import Origin
from tdloc_ros.nodes.messages import set_stamp


def in_east_north_up(estimate: Estimate, origin: Origin) -> Estimate:
    """The same state, in a frame at the map's origin whose y axis points north."""
    turn, attitude = origin.to_enu, estimate.attitude
    both = np.kron(np.eye(2), turn)
    return estimate._replace(
        position=turn @ estimate.position,
        velocity=turn @ estimate.velocity,
        covariance=both @ estimate.covariance @ both.T,
        yaw=math.remainder(estimate.yaw - math.radians(origin.bearing), math.tau),
        attitude=attitude._replace(covariance=turn @ attitude.covariance @ turn.T) if attitude else None,
    )


def make_fix(estimate: Estimate, origin: Origin, frame: str) -> NavSatFix:
    """Its covariance is east, north and up."""
    message = _stamped(estimate.stamp_ns, frame, NavSatStatus.STATUS_FIX)
    message.latitude, message.longitude, message.altitude = origin.to_globe(estimate.position).tolist()
    covariance = body_covariances(in_east_north_up(estimate, origin))[0]
    message.position_covariance = covariance[:3, :3].ravel()
    message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
    return message


def make_no_fix(stamp_ns: int, frame: str) -> NavSatFix:
    message = _stamped(stamp_ns, frame, NavSatStatus.STATUS_NO_FIX)
    message.latitude = message.longitude = message.altitude = math.nan
    return message


def _stamped(stamp_ns: int, frame: str, status: int) -> NavSatFix:
    message = NavSatFix(status=NavSatStatus(status=status))
    message.header.frame_id = frame
    set_stamp(message.header.stamp, stamp_ns)
    return message
