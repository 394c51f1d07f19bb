"""The whole-recording fit: a bundle adjustment of the track and the site. Other packages import only these names."""

from tdloc_ros.fit.bundle import Bundle, adjust
from tdloc_ros.fit.dense import inverse_root
from tdloc_ros.fit.recording import Recording, gather
from tdloc_ros.fit.result import Adjustment
from tdloc_ros.fit.site import Likelihood, Priors, Site
from tdloc_ros.fit.trajectory import Track

__all__ = [
    "Adjustment",
    "Bundle",
    "Likelihood",
    "Priors",
    "Recording",
    "Site",
    "Track",
    "adjust",
    "gather",
    "inverse_root",
]
