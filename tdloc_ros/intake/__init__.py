"""Clocks, mounts, repeats and order: decided once, for every consumer of the inputs."""

from tdloc_ros.intake.clock import number_stretches
from tdloc_ros.intake.intake import Intake, Taken
from tdloc_ros.intake.recording import TakenRecording, take_recording

__all__ = ["Intake", "Taken", "TakenRecording", "number_stretches", "take_recording"]
