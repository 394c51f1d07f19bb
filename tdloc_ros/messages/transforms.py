"""Mounts, as the links of `/tf_static`."""

from collections.abc import Iterable
from typing import Any

from tdloc_ros.messages.context import Context
from tdloc_ros.messages.fields import set_rotation, set_vector, vector_of
from tdloc_ros.messages.poses import TRANSFORM_TYPE
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.frames import StaticFrames
from tdloc_ros.model.inputs import Mount

TF_TYPE = "tf2_msgs/msg/TFMessage"


def add_transforms(frames: StaticFrames, message: Any) -> list[str]:
    """Keep the links of a `TFMessage`. Returns what is wrong with those that are left out."""
    complaints = []
    for link in message.transforms:
        shift, turn = vector_of(link.transform.translation), link.transform.rotation
        try:
            frames.add(link.header.frame_id, link.child_frame_id, shift, (turn.x, turn.y, turn.z, turn.w))
        except InputError as error:
            complaints.append(str(error))
    return complaints


def encode_mounts(mounts: Iterable[Mount], context: Context) -> Any:
    """As a `TFMessage` of links from the vehicle's frame."""
    message = context.blank(TF_TYPE)
    for mount in mounts:
        link = context.stamped(TRANSFORM_TYPE, mount.stamp_ns, context.base_frame)
        link.child_frame_id = mount.frame
        set_vector(link.transform.translation, mount.position)
        set_rotation(link.transform.rotation, mount.orientation)
        message.transforms.append(link)
    return message
