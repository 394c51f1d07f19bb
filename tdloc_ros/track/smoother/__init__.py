"""The best track in hindsight."""

from tdloc_ros.track.smoother.smoothing import smooth

__all__ = ["smooth"]
