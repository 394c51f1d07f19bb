"""Compare explanations of the recent measurements: the one diagnosis behind the node, the command and Python."""

from tdloc_ros.diagnose.counts import ProblemCounts
from tdloc_ros.diagnose.diagnosis import Diagnosis
from tdloc_ros.diagnose.doubt import NO_DOUBT
from tdloc_ros.diagnose.finding import Finding
from tdloc_ros.diagnose.symptoms import RELAYED

__all__ = ["NO_DOUBT", "RELAYED", "Diagnosis", "Finding", "ProblemCounts"]
