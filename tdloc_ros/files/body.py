"""Moved; this file goes once the nodes have followed."""

from tdloc_ros.messages.body import body_motion, body_rates, orientation

__all__ = ["body_motion", "body_rates", "orientation"]
