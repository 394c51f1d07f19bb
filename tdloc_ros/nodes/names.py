"""The names of topics that the nodes and the launch files must agree on. This module imports without ROS."""

import re

from tdloc_ros.files.streams import Stream

_LONGEST_TAG = 64  # characters of a tag in a topic; ROS allows 247 in all


def usual_topics(stream: Stream) -> list[str]:
    """Where a sensor is listened for, unless its topic is remapped: the best first. A pattern names no one topic."""
    return [stream.topic, *(name for name in stream.other_topics if re.fullmatch(r"[\w/]+", name))]


def tag_topic(tag: str, topic: str = "odometry") -> str:
    """A topic of one tag in a fleet. A ROS name has only letters, digits and single underscores, and no digit first.

    >>> tag_topic("0x1A-left")
    'tag_0x1A_left/odometry'
    """
    name = re.sub(r"[^A-Za-z0-9]+", "_", tag[:_LONGEST_TAG]).strip("_")
    return f"{name}/{topic}" if name[:1].isalpha() else f"tag_{name}/{topic}"
