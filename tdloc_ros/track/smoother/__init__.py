"""The best track in hindsight."""

from tdloc_ros.track.smoother.smoothing import smooth, smooth_lazily

__all__ = ["smooth", "smooth_lazily"]
