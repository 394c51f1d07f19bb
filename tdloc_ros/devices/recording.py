"""A device's log or its driver's bag, as a run like any other."""

import logging
import pickle
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tdloc_ros.devices.bag import bridged_sources, driver_sources, is_bridged, read_bag
from tdloc_ros.devices.device import Device
from tdloc_ros.devices.log import read_log
from tdloc_ros.devices.pings import PingMaker
from tdloc_ros.devices.report import Report
from tdloc_ros.devices.settings import METRES, DeviceSettings, listed
from tdloc_ros.devices.site import RecordedSite
from tdloc_ros.files.bag.layout import is_bag
from tdloc_ros.files.bag.reader import Bag
from tdloc_ros.files.readings import Readings, Watch
from tdloc_ros.files.spool import Spool
from tdloc_ros.files.streams import STREAMS
from tdloc_ros.files.text import lines
from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.display import printable
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.inputs import Ping

_log = logging.getLogger(__name__)

_STRAY = 0.02  # a tag with less than this share of the pings is taken for damage, not for a second vehicle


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
        self._path, self._in_metres = path, device.settings.range_unit in METRES
        self._bag = Bag(path, watch, base_frame, water) if is_bag(path) else None
        self._pings: _Pings | None = None
        if self._bag and is_bridged(self._bag.messages, device):
            for report in read_bag(self._bag.messages, bridged_sources(self._bag.messages)):
                self.site.add(report)
            return
        if self._bag:
            sources = driver_sources(self._bag.messages, device)
            topic, (settings, _) = next(iter(sources.items()))
            self._bag.follow(topic)
            reports = read_bag(self._bag.messages, sources)
        elif device.settings.line_format:
            settings, reports = device.settings, read_log(path, watch(lines(path)), device.settings)
        else:
            path.stat()  # a missing file is the better error
            raise InputError(f"{path} is not a bag; to read it as a log of text, give --line-format")
        self._pings = _Pings(path, reports, self.site, settings, PingMaker(settings, range_speed, device.speed))

    def has(self, kind: type) -> bool:
        """Whether the run holds that kind under its usual name."""
        return kind is Ping or bool(self._bag and self._bag.has(kind))

    def read(self, kind: type, topic: str | None = None) -> Readings[Any]:
        """The items by time. The device has chosen the pings' topic already."""
        if kind is Ping and self._pings:
            frames = self._pings.frames
            mounts = self._bag.mounts(frames) if self._bag else ()
            return Readings(self._pings.__iter__, self._pings.count, frames, mounts, from_ranges=self._in_metres)
        if not self._bag:
            raise InputError(f"{self._path} is a device's log, so it has no {STREAMS[kind].what}")
        return self._bag.read(kind, topic)


class _Pings:
    """The pings of the vehicle's own tags, sorted in flat memory. The `site` is shown each report on the way."""

    def __init__(
        self, path: Path, reports: Iterable[Report], site: RecordedSite, settings: DeviceSettings, maker: PingMaker
    ) -> None:
        self._path, self._settings, self._maker = path, settings, maker
        self._spool, self._counts = Spool(), Counter[str]()
        self._spool.extend(map(self._record, self._grouped(reports, site)))
        if not self._counts:
            raise InputError(f"{path}: {_why_no_ranges(settings, site.tags)}")
        self._tags = self._chosen_tags()
        self.count = sum(self._counts[tag] for tag in self._tags)
        self.frames = self._tags if len(self._tags) > 1 else [settings.frame_id]

    def __iter__(self) -> Iterator[Ping]:
        """If the clock restarted, each stretch comes in turn."""
        for start, stop in self._spool.runs(""):
            for _, data in self._spool.in_order("", start, stop):
                if (ping := pickle.loads(data)).transducer in self._tags:
                    yield self._maker.framed(ping)

    def _grouped(self, reports: Iterable[Report], site: RecordedSite) -> Iterator[Ping]:
        for report in reports:
            site.add(report)
            yield from self._maker.add(report)
        yield from self._maker.flush()

    def _record(self, ping: Ping) -> tuple[str, int, bytes]:
        self._counts[ping.transducer] += 1
        return "", ping.stamp_ns, pickle.dumps(ping)

    def _chosen_tags(self) -> list[str]:
        if tags := listed(self._settings.tag):
            for tag in sorted(set(tags) - set(self._counts)):
                _log.warning("%s has no ranges from tag %s", self._path, tag)
            return tags
        total = self._counts.total()
        (tag, count), *others = self._counts.most_common()
        if total - count >= _STRAY * total:
            names = printable(", ".join(sorted(self._counts)), 200)
            raise InputError(f"{self._path} has ranges from the tags {names}; choose with --tag")
        if others:
            _log.warning("%s: left out %d pings that are not from tag %s", self._path, total - count, printable(tag))
        return [tag]


def _why_no_ranges(settings: DeviceSettings, tags: set[str]) -> str:
    if tags and settings.tag and not tags & set(listed(settings.tag)):
        heard = f"its tags are {printable(', '.join(sorted(tags)), 200)}" if any(tags) else "give --tag-field too"
        return f"no range is from tag {settings.tag}; {heard}"
    if tags:
        return "every range in it is 0 or not finite, which stands for no answer"
    return f"no range meets the filter {settings.filter}" if settings.filter else "there are no ranges in it"
