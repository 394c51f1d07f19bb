"""Symptoms in, findings out: the one set of checks behind the node, `locate`, `report` and `calibrate`."""

from tdloc_ros.diagnose.counts import ProblemCounts
from tdloc_ros.diagnose.diagnosis import Diagnosis
from tdloc_ros.diagnose.finding import Finding

__all__ = ["Diagnosis", "Finding", "ProblemCounts"]
