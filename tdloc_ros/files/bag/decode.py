"""Moved; this file goes once the nodes have followed."""

from tdloc_ros.files.streams import decode
from tdloc_ros.messages.fields import header_stamp
from tdloc_ros.messages.poses import UNMEASURED_VARIANCE
from tdloc_ros.messages.transforms import add_transforms

__all__ = ["UNMEASURED_VARIANCE", "add_transforms", "decode", "header_stamp"]
