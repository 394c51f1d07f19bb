"""The definitions of message types: ours for a bag that is written, and a driver's for one that is read."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from tdloc_ros.messages.pings import DEFINITIONS
from tdloc_ros.model.errors import import_extra

_IDL_START = "=" * 80 + "\nIDL: "  # of each part of a definition in IDL, as rosbag2 joins them
_INCLUDE = re.compile(r"(?m)^\s*#\s*include.*")  # `rosbags` cannot parse it, and each included part follows anyway


def rosbags(module: str) -> Any:
    """A module of the `rosbags` package, or an error that says how to install it."""
    return import_extra(f"rosbags.{module}", "Reading or writing a bag")


@cache
def typestore() -> Any:
    """ROS 2's standard types, as in Jazzy, and ours."""
    return _store("ROS2_JAZZY", DEFINITIONS)


def deserializers(
    message_type: str, embedded: str, given: Mapping[str, str], ros1: bool
) -> Iterator[Callable[[bytes, str], Any]]:
    """The ways to read a type, likeliest first: some, such as sensor_msgs/Range, differ between releases."""
    rosbags("typesys")  # its absence is not a definition's fault
    sources = [("EMPTY", {message_type: embedded})] if embedded else []
    for release in ["ROS1_NOETIC"] if ros1 else ["ROS2_JAZZY", "ROS2_HUMBLE"]:
        sources.append((release, {**DEFINITIONS, **given}))
    for release, definitions in sources:
        try:
            store = _store(release, definitions)
            store.get_msgdef(message_type)
        except Exception:  # a damaged definition, or an unknown type, trips the parser or the code generator
            continue
        yield store.deserialize_ros1 if ros1 else store.deserialize_cdr


def _store(release: str, definitions: Mapping[str, str]) -> Any:
    typesys = rosbags("typesys")
    store, types = typesys.get_typestore(typesys.Stores[release]), {}
    for name, text in definitions.items():
        if text.startswith(_IDL_START):
            for part in text.split(_IDL_START)[1:]:
                _name, _, idl = part.partition("\n")
                types.update(typesys.get_types_from_idl(_INCLUDE.sub("", idl)))
        else:
            types.update(typesys.get_types_from_msg(text, name))
    store.register({name: fields for name, fields in types.items() if name not in store.fielddefs})
    return store
