"""Where the sensors sit on the vehicle, from /tf_static."""

from tdloc_ros.model.frames import StaticFrames
from tdloc_ros.model.inputs import Mount

_MOST_SENSORS = 64  # a driver that names a new frame in every message must not fill the memory


class Mounts:
    """Looks up each frame that a message has named. One that no static links join to `base_frame` has no mount."""

    def __init__(self, frames: StaticFrames, base_frame: str) -> None:
        self.found: dict[str, Mount] = {}  # by frame
        self._frames, self._base_frame = frames, base_frame
        self._named: list[str] = []

    def notice(self, frame: str) -> list[Mount]:
        """Take note of a message's frame. Returns the mounts that this brings."""
        if not frame or frame in self._named or len(self._named) >= _MOST_SENSORS:
            return []
        self._named.append(frame)
        return self.look_up()

    def look_up(self) -> list[Mount]:
        """The mounts that are new or have moved."""
        current = filter(None, (self._frames.mount(frame, self._base_frame) for frame in self._named))
        changed = [mount for mount in current if mount != self.found.get(mount.frame)]
        self.found.update((mount.frame, mount) for mount in changed)
        return changed
