"""The best track for a whole recording, from the tracker's own models."""

from tdloc_ros.track.smoother.smoothing import smooth

__all__ = ["smooth"]
