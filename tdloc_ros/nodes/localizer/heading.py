"""When a yaw is fit for those who get no covariance with it: TF, an autopilot, and the next start."""

from tdloc_ros.model.estimate import Estimate

_KNOWN_SIGMA = 0.35  # rad; a little over the 0.26 of a hint from rviz

HOW_TO_SHOW_IT = "send initialpose, set initial_pose, or drive a metre with wheel_odom or the IMU connected"


def knows_heading(estimate: Estimate) -> bool:
    return estimate.has_heading and estimate.yaw_variance <= _KNOWN_SIGMA**2
