"""Times that a device gives as plain numbers."""

import math

from tdloc_ros.devices.settings import NANOSECONDS_IN
from tdloc_ros.model.inputs import NANOSECONDS

_DATES_NS = (10**18, 2**31 * NANOSECONDS)  # from 2001 to 2038, where a ROS stamp ends
_DRIFT = 2e-4  # twice the tolerance of a cheap crystal
_LONGEST_TRANSIT_NS = 2 * NANOSECONDS  # a message that seems later than this shows that a clock was set


def to_nanoseconds(number: int | float, unit: str) -> int | None:
    """A time in the given `stamp_unit`, or None if no stamp can hold it."""
    if not 0 <= number < math.inf:
        return None
    if unit == "auto":
        as_date = (name for name, size in NANOSECONDS_IN.items() if _DATES_NS[0] <= number * size < _DATES_NS[1])
        unit = next(as_date, "ms" if isinstance(number, int) else "s")
    whole, part = divmod(number, 1)  # apart, since a float cannot hold a date in nanoseconds
    stamp_ns = int(whole) * NANOSECONDS_IN[unit] + round(part * NANOSECONDS_IN[unit])
    return stamp_ns if stamp_ns < _DATES_NS[1] else None


class DeviceClock:
    """Puts a device's own time on the computer's clock, free of the jitter of its way there.

    No message arrives before it was sent, so the quickest so far shows the offset best: the passive synchronization
    of Olson (2010). The offset may creep up as fast as the clocks can drift apart.
    """

    def __init__(self) -> None:
        self._latest_ns: int | None = None
        self._offset_ns = 0

    def offset(self, device_ns: int, arrival_ns: int) -> int:
        """What to add to the device's time. It is 0 for a device that keeps the computer's time already."""
        seen = arrival_ns - device_ns
        if device_ns >= _DATES_NS[0] and abs(seen) < _LONGEST_TRANSIT_NS:
            return 0
        if self._latest_ns is None or seen - self._offset_ns > _LONGEST_TRANSIT_NS:
            self._offset_ns = seen
        else:
            self._offset_ns = min(seen, self._offset_ns + round(_DRIFT * max(device_ns - self._latest_ns, 0)))
        self._latest_ns = device_ns
        return self._offset_ns
