"""The best track for a whole recording. Only `smooth` is public; the modules also serve the calibration."""

from tdloc_ros.track.smoother._smoothing import smooth

__all__ = ["smooth"]
