"""Where the sensors sit on the vehicle, from /tf_static."""

from collections.abc import Iterator

from tdloc_ros.model.frames import StaticFrames
from tdloc_ros.model.inputs import Mount

_MOST_SENSORS = 64  # a driver that names a new frame in every message must not fill the memory


class Mounts:
    """Looks up each frame that a message has named, again whenever the static transforms change.

    A frame that they do not join to `base_frame` has no mount. With `offset_given`, neither has a lone transducer:
    the settings place that one.
    """

    def __init__(self, base_frame: str, offset_given: bool) -> None:
        self.frames = StaticFrames()
        self.found: dict[str, Mount] = {}  # by frame
        self._base_frame, self._offset_given = base_frame, offset_given
        self._is_transducer: dict[str, bool] = {}  # by frame

    def notice(self, frame: str, is_transducer: bool) -> list[Mount]:
        """Take note of a message's frame. Returns the mounts that this brings."""
        known = frame in ("", self._base_frame) or frame in self._is_transducer
        if known or len(self._is_transducer) >= _MOST_SENSORS:
            return []
        self._is_transducer[frame] = is_transducer
        return self.look_up()

    def look_up(self) -> list[Mount]:
        """The mounts that are new or have moved."""
        changed = [mount for mount in self._current() if mount != self.found.get(mount.frame)]
        self.found.update((mount.frame, mount) for mount in changed)
        return changed

    def transducers(self) -> list[Mount]:
        return [mount for frame, mount in self.found.items() if self._is_transducer[frame]]

    def _current(self) -> Iterator[Mount]:
        mounts = [mount for frame in self._is_transducer if (mount := self.frames.mount(frame, self._base_frame))]
        placed_by_settings = self._offset_given and sum(self._is_transducer[each.frame] for each in mounts) == 1
        return (mount for mount in mounts if not (placed_by_settings and self._is_transducer[mount.frame]))
