"""A device's log or its driver's bag, as a run like any other."""

import logging
import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from tdloc_ros.devices.bag import bridged_sources, driver_sources, is_bridged, read_bag
from tdloc_ros.devices.device import Device
from tdloc_ros.devices.log import read_log
from tdloc_ros.devices.pings import PingMaker, TagPing
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import DeviceSettings, listed
from tdloc_ros.devices.site import RecordedSite
from tdloc_ros.files.bag.layout import is_bag
from tdloc_ros.files.bag.reader import Bag
from tdloc_ros.files.readings import Lazy, Readings, Tagged, Watch
from tdloc_ros.files.spool import Spool
from tdloc_ros.files.streams import PINGS, STREAMS
from tdloc_ros.files.text import estimate_lines, lines
from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.display import some_of
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Differences, Mount, Ping

_log = logging.getLogger(__name__)

_STRAY = 0.02  # a log's tag with fewer pings than this share of another's is taken for damage, not for a vehicle


class DeviceRun:
    """A `Run` whose pings come from a device. A bag's other topics are read as in any bag. Raises `InputError`."""

    def __init__(
        self,
        path: Path,
        device: Device,
        range_speed: float,
        watch: Watch = iter,
        base_frame: str = "",
        water: Water | None = None,
    ) -> None:
        self.site = RecordedSite()
        self._path = path
        self._bag = Bag(path, watch, base_frame, water) if is_bag(path) else None
        self._pings: _Pings | None = None
        if self._bag and is_bridged(self._bag.messages, device):
            for report in read_bag(self._bag.messages, bridged_sources(self._bag.messages)):
                self.site.add(report)
            return
        if self._bag:
            sources = driver_sources(self._bag.messages, device)
            topic = next(iter(sources))
            self._bag.follow(topic)
            settings = sources[topic].settings
            reports = read_bag(self._bag.messages, sources)
        elif device.settings.line_format:
            settings = device.settings
            reports = read_log(path, watch(Lazy(lambda: lines(path), estimate_lines(path))), settings)
        else:
            path.stat()  # a missing file is the better error
            raise InputError(f"{path} is not a bag; to read it as a log of text, give --line-format")
        self._pings = _Pings(path, reports, self.site, settings, PingMaker(settings, range_speed, device.speed))
        if not self._bag and not settings.tag:
            self._pings.drop_strays()

    def has(self, kind: type) -> bool:
        """Whether the run holds that kind under its usual name."""
        if self._pings and STREAMS.get(kind) in PINGS:
            return kind is self._pings.kind
        return bool(self._bag and self._bag.has(kind))

    def read(self, kind: type, topic: str | None = None) -> Readings[Any]:
        """The items by time. The device has chosen the pings' topic already."""
        if self._pings and kind is self._pings.kind:
            return self._pings.read(self._bag.mounts if self._bag else lambda _: [])
        if not self._bag:
            raise InputError(f"{self._path} is a device's log, so it has no {STREAMS[kind].what}")
        return self._bag.read(kind, topic)


class _Pings:
    """A device's pings, sorted in flat memory. The `site` is shown each report on the way."""

    def __init__(
        self, path: Path, reports: Iterable[Report], site: RecordedSite, settings: DeviceSettings, maker: PingMaker
    ) -> None:
        self._path, self._settings = path, settings
        self._spool = Spool()
        self._counts: Counter[str] = Counter()  # by tag
        self._frames: set[str] = set()
        self.kind: type = Ping
        self._spool.extend(map(self._record, _group(reports, site, maker)))
        if not self._counts:
            raise InputError(f"{path}: {_explain_no_ranges(settings, site)}")
        for tag in sorted(set(listed(settings.tag)) - set(self._counts)):
            _log.warning("%s has no ranges from tag %s", path, tag)

    def drop_strays(self) -> None:
        """A line has no checksum, so a wrong digit makes a new tag."""
        least = _STRAY * max(self._counts.values())
        if strays := [tag for tag, count in self._counts.items() if count < least]:
            count = sum(map(self._counts.pop, strays))
            _log.warning("%s: left out %d stray pings of the tags %s", self._path, count, some_of(strays))

    def read(self, find_mounts: Callable[[Sequence[str]], list[Mount]]) -> Readings[Any]:
        """Those of one vehicle, or of a fleet if there are several tags and `tag` does not choose."""
        count, from_ranges = self._counts.total(), self.kind is Ping and self._settings.unit.is_length
        if len(self._counts) > 1 and not self._settings.tag:
            return Readings(
                make=lambda: (ping._replace(transducer=tag) for tag, ping in self._in_order()),
                tagged=lambda: (Tagged(tag, ping._replace(transducer="")) for tag, ping in self._in_order()),
                count=count,
                from_ranges=from_ranges,
                tags=sorted(self._counts),
                mounts=find_mounts(list(self._counts)),
            )
        frames = sorted(self._frames - {""})
        mounts = find_mounts(frames)
        if len(frames) > 1 or "," in self._settings.tag:
            return Readings(lambda: (ping for _, ping in self._in_order()), count, frames, mounts, from_ranges)
        # The first ranges come before a driver's frame is known to be the tag's. One with no mount is of no use.
        frame = frames[0] if mounts else self._settings.frame_id
        return Readings(
            make=lambda: (ping._replace(transducer=frame) for _, ping in self._in_order()),
            count=count,
            frames=[frame],
            mounts=mounts,
            from_ranges=from_ranges,
        )

    def _record(self, found: TagPing) -> tuple[str, int, bytes]:
        self._counts[found.tag] += 1
        self._frames.add(found.ping.transducer)
        if isinstance(found.ping, Differences):
            self.kind = Differences
        return "", found.ping.stamp_ns, pickle.dumps(found)

    def _in_order(self) -> Iterator[TagPing]:
        """If the clock restarted, each run comes in turn."""
        for run in self._spool.runs(""):
            for _, data in self._spool.in_order("", *run):
                found = pickle.loads(data)
                if found.tag in self._counts and isinstance(found.ping, self.kind):
                    yield found


def _group(reports: Iterable[Report], site: RecordedSite, maker: PingMaker) -> Iterator[TagPing]:
    for report in reports:
        site.add(report)
        yield from maker.add(report)
    yield from maker.flush()


def _explain_no_ranges(settings: DeviceSettings, site: RecordedSite) -> str:
    if site.tags and settings.tag and not site.tags & set(listed(settings.tag)):
        heard = f"its tags are {some_of(sorted(site.tags))}" if any(site.tags) else "give --tag-field too"
        return f"no range is from tag {settings.tag}; {heard}"
    if site.tags:
        return "every range in it is 0, not finite or outside its limits, which stands for no answer"
    if site.own_positions:
        return "it holds the device's own positions, but no ranges; switch on raw distances, and record again"
    return f"no range meets the filter {settings.filter}" if settings.filter else "there are no ranges in it"
