"""A layout of beacons from echoes alone. `run.survey` takes the steps in order."""

from tdloc_ros.site.survey.result import Frame, Survey, Unplaced
from tdloc_ros.site.survey.run import survey

__all__ = ["Frame", "Survey", "Unplaced", "survey"]
