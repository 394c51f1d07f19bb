"""The flags that name a site and a recording, and what they load. Each file is read once, and kept on `arguments`."""

import argparse
import logging
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from tdloc_ros.cli import options
from tdloc_ros.cli.clobber import refuse_to_clobber
from tdloc_ros.cli.device_options import Topics, add_device, given_device, preset_settings
from tdloc_ros.files.bag.layout import is_bag
from tdloc_ros.files.beacons import PartialBeacons, read_beacons, read_survey_table
from tdloc_ros.files.params import read_params
from tdloc_ros.files.ranges import RangeSettings
from tdloc_ros.files.run import Run, SoundSetup, open_run
from tdloc_ros.files.sources import Recording, Source, gather, ping_sources, select
from tdloc_ros.files.streams import HINTS, SENSORS
from tdloc_ros.files.tables.points import read_mounts
from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.beacons import Beacons
from tdloc_ros.model.declare import Declared
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.geodesy import Origin, OriginSettings
from tdloc_ros.model.settings import Settings
from tdloc_ros.model.truth import TrueState
from tdloc_ros.nodes.settings import NodeSettings

if TYPE_CHECKING:
    from tdloc_ros.devices.recording import DeviceRun

_log = logging.getLogger(__name__)

T = TypeVar("T")
D = TypeVar("D", bound=Declared)

_LARGEST_RANGE_BIAS = 1.0  # m; an uncalibrated radio's antenna delay is less, and a transponder's reply time is more
_RECORDING = "a CSV file such as stamp,beacon,delay (- for standard input), a folder of CSVs, a bag, a log or a WAV"


def add_site(parser: argparse.ArgumentParser) -> None:
    """`--beacons`, `--params` and every setting of the localizer."""
    parser.add_argument("--beacons", type=Path, metavar="FILE", help="the beacon table, id,x,y[,z][,latency]")
    parser.add_argument("--params", type=Path, metavar="YAML", help="the node's parameter file; flags override it")
    add_origin(parser)
    options.add_settings(parser)


def add_origin(parser: argparse.ArgumentParser) -> None:
    """`--origin` and `--bearing`."""
    options.add_settings(parser, OriginSettings, "to place the map on the globe")


def load_site(arguments: argparse.Namespace) -> tuple[Beacons, Settings]:
    """The beacons and the settings."""
    load_settings(arguments)  # a bad one is refused before any file is read
    if not (beacons := load_given_beacons(arguments) or sent_beacons(arguments)):
        lack = f"{arguments.params} has no beacons_file" if arguments.params else "no beacon table is given"
        raise InputError(f"{lack}; use --beacons FILE, or --params YAML with beacons_file in it")
    beacons.origin = _keep_origin(arguments, beacons.origin or load_origin(arguments))
    arguments.beacon_table = beacons
    return beacons, load_settings(arguments)


def load_given_beacons(arguments: argparse.Namespace) -> Beacons | None:
    """The table of `--beacons`, or else of the parameter file, if there is one."""
    path = _beacons_path(arguments)
    return read_beacons(path, load_origin(arguments)) if path else None


def load_survey_table(arguments: argparse.Namespace) -> PartialBeacons:
    """What the beacon table, if there is one, says before a survey."""
    path, origin = _beacons_path(arguments), load_origin(arguments)
    table = read_survey_table(path, origin) if path else PartialBeacons({}, {}, origin)
    _keep_origin(arguments, table.origin)
    return table


def load_origin(arguments: argparse.Namespace) -> Origin | None:
    """Where the map lies on the globe, if that is known."""
    return load_declared(arguments, OriginSettings).place()


def _keep_origin(arguments: argparse.Namespace, origin: Origin | None) -> Origin | None:
    """A site that is written from this one must stay in its place."""
    if origin:
        given_params(arguments).update(origin.as_settings())
    return origin


def _beacons_path(arguments: argparse.Namespace) -> Path | None:
    path = getattr(arguments, "beacons", None) or given_params(arguments).get("beacons_file")
    return Path(str(path)) if path else None


def load_settings(arguments: argparse.Namespace) -> Settings:
    """The localizer's settings."""
    return load_declared(arguments, Settings)


def load_declared(arguments: argparse.Namespace, declared: type[D]) -> D:
    """Any settings: their defaults, then the parameter file, then the flags."""
    in_file = {name: value for name, value in given_params(arguments).items() if name in declared.specs()}
    return declared().changed(**(in_file | options.given_settings(arguments, declared)))


def given_params(arguments: argparse.Namespace) -> dict[str, object]:
    """The parameter file's values over a device's. The node's own are checked too, though not used.

    Once a recording is loaded, the settings that it was read by are among them, so that a calibration keeps them.
    """
    if "params_values" not in arguments:
        namespace = (getattr(arguments, "topic", None) or "").strip("/").rpartition("/")[0]
        node = f"/{namespace}/localizer" if namespace else "localizer"
        specs = {**NodeSettings.specs(), **Settings.specs(), **Water.specs(), **OriginSettings.specs()}
        path = getattr(arguments, "params", None)
        in_file = read_params(path, specs, node) if path else {}
        arguments.params_values = {**preset_settings(arguments, in_file), **in_file}
    values: dict[str, object] = arguments.params_values
    return values


def sent_beacons(arguments: argparse.Namespace) -> Beacons | None:
    """The table that a device sent, if it did. What else it shows of the site joins the given parameters."""
    if not given_device(arguments):
        return None
    site = cast("DeviceRun", open_recording(arguments)).site
    if not (beacons := site.beacons()):
        return None
    params, settings = given_params(arguments), load_settings(arguments)
    for name, value in site.settings(beacons, settings.dimensions).items():
        if name not in {*params, *options.given_settings(arguments)} and value != getattr(settings, name):
            params[name] = value
            _log.info("taking --%s %s from the device's own positions", name, value)
    return beacons


def add_recording(parser: argparse.ArgumentParser, required: bool = True, several: bool = False) -> None:
    """The recording, or `several` drives, and where the other sensors' readings come from."""
    path = options.path_or("/dev/stdin")
    if several:
        words = f"{_RECORDING}; one for each drive"
        parser.add_argument("recording", type=path, nargs="+", action=_Drives, metavar="RECORDING", help=words)
    else:
        parser.add_argument(
            "recording", type=path, nargs=None if required else "?", metavar="RECORDING", help=_RECORDING
        )
    words = "the bag's topic of delays, ranges or time differences (default: the only one)"
    parser.add_argument("--topic", action=Topics, metavar="NAME", help=words)
    sensors = parser.add_argument_group("other sensors (default: the folder's or the bag's own)")
    for stream in SENSORS:
        columns = ",".join(column.name for column in stream.layout.columns)
        either = sensors.add_mutually_exclusive_group()
        either.add_argument(f"--{stream.name}", type=Path, metavar="FILE", help=f"{stream.what}, stamp,{columns}")
        words = f"leave out the {stream.what}"
        either.add_argument(f"--no-{stream.name}", dest=stream.name, action="store_const", const=False, help=words)
        words = f"its topic in a bag (default: {stream.topic})"
        sensors.add_argument(f"--{stream.name}-topic", metavar="NAME", help=words)
    words = "where each transducer and sensor sits in base_link, id,x,y,z; a bag has this in its TF"
    sensors.add_argument("--transducers", type=Path, metavar="FILE", help=words)
    words = "the pulse to look for in a WAV file (default: template.wav beside it)"
    parser.add_argument("--template", type=Path, metavar="WAV", help=words)
    options.add_settings(parser, RangeSettings, "for a recording of ranges")
    options.add_settings(parser, Water, "for a depth gauge that gives pressures")
    add_device(parser)


class _Drives(argparse.Action):
    """The first drive stands for them all wherever one recording is looked at."""

    def __call__(self, _: object, arguments: argparse.Namespace, paths: Any, flag: str | None = None) -> None:
        arguments.recording, arguments.recordings = paths[0], paths


def open_recording(arguments: argparse.Namespace) -> Run:
    """The recording's file, folder or bag."""
    if "opened_run" not in arguments:
        arguments.opened_run = _open(arguments, arguments.recording)
    run: Run = arguments.opened_run
    return run


def load_recording(arguments: argparse.Namespace) -> Recording:
    """The recording's mounts, then its other inputs by time. Of a fleet, `--tag` chooses one vehicle."""
    return _load(arguments, open_recording(arguments))


def load_recordings(arguments: argparse.Namespace) -> list[Recording]:
    """The same, for each of several drives."""
    others = arguments.recordings[1:]
    for stream in SENSORS:
        if others and getattr(arguments, stream.name):
            raise InputError(f"--{stream.name} can belong to only one drive; put {stream.file} in each drive's folder")
    return [load_recording(arguments), *(_load(arguments, _open(arguments, path)) for path in others)]


def gather_recording(arguments: argparse.Namespace, run: Run | None, sources: dict[type, Source]) -> Recording:
    """The streams of `sources`, and the sensors' by their flags."""
    sources = dict(sources)
    for stream in SENSORS:
        if (path := getattr(arguments, stream.name)) is not False:
            sources[stream.kind] = source(arguments, path, getattr(arguments, f"{stream.name}_topic"))
    sources[HINTS.kind] = Source()
    mounts = read_mounts(arguments.transducers) if arguments.transducers else []
    return gather(run, sources, mounts, [] if run and given_device(arguments) else given_tags(arguments))


def source(arguments: argparse.Namespace, path: Path | None, topic: str | None) -> Source:
    """Where a stream comes from, by a flag for its file and one for its topic."""
    if path is None:
        return Source(topic=topic)
    if path == arguments.recording:
        return Source(open_recording(arguments), topic)
    water, origin = load_declared(arguments, Water), load_origin(arguments)
    return Source(open_run(path, options.watch_reading, water=water, origin=origin), topic)


def load_stream(
    arguments: argparse.Namespace, kind: type[T], path: Path | None, topic: str | None, tag: str | None = None
) -> Iterable[T]:
    """A truth or a track, from a file or else from the recording. Of a fleet's, that of `tag` or else of `--tag`."""
    readings = (source(arguments, path, topic).run or open_recording(arguments)).read(kind, topic)
    tags = [tag] if tag else given_tags(arguments)
    if len(readings.tags) > 1 and not tags:
        raise InputError(f"{path or arguments.recording} has several vehicles, so choose one of its tags with --tag")
    return select(readings, tags or readings.tags)


def add_reference(parser: argparse.ArgumentParser) -> None:
    """`--reference`: another localizer's track."""
    words = "another localizer's track: stamp,x,y[,z][,yaw] or stamp,latitude,longitude, a TUM file, or a bag's topic"
    parser.add_argument("--reference", type=Path, metavar="TRACK", required=True, help=words)
    parser.add_argument("--reference-topic", metavar="NAME", help="its topic, if TRACK is another bag")


def load_reference(arguments: argparse.Namespace) -> Iterable[TrueState]:
    """That track. What it does not hold is NaN."""
    path = arguments.reference
    if not path.exists() and is_bag(arguments.recording):
        return load_stream(arguments, TrueState, None, str(path))
    return load_stream(arguments, TrueState, path, arguments.reference_topic)


def given_tags(arguments: argparse.Namespace) -> list[str]:
    """Those of `--tag`."""
    return [tag.strip() for tag in (arguments.tag or "").split(",") if tag.strip()]


def range_speed(arguments: argparse.Namespace) -> float:
    """The speed that turns ranges into delays."""
    return load_declared(arguments, RangeSettings).range_speed or load_settings(arguments).propagation_speed


def check_output(arguments: argparse.Namespace, *paths: Path) -> None:
    """Refuse, before any work, to write over an input, or without `--force` over anything that has content."""
    inputs = list(_input_paths(arguments))
    for path in paths or [arguments.output]:
        refuse_to_clobber(path, inputs, arguments.force)


def _input_paths(arguments: argparse.Namespace) -> Iterator[Path]:
    for name, value in vars(arguments).items():
        values: Sequence[object] = value if isinstance(value, list) else [value]
        yield from (each for each in values if isinstance(each, Path) and name != "output")
    if beacons := given_params(arguments).get("beacons_file"):
        yield Path(str(beacons))
    if (device := given_device(arguments)) and device.path:
        yield Path(device.path)


def _open(arguments: argparse.Namespace, path: Path) -> Run:
    speed, water = range_speed(arguments), load_declared(arguments, Water)
    base_frame = str(given_params(arguments).get("base_frame", ""))
    if device := given_device(arguments):
        from tdloc_ros.devices.recording import DeviceRun  # with all that reads a bag, which a table does without

        return DeviceRun(path, device, speed, options.watch_reading, base_frame, water)
    return open_run(
        path,
        options.watch_reading,
        topic=arguments.topic,
        range_speed=speed,
        base_frame=base_frame,
        water=water,
        origin=load_origin(arguments),
        sound=SoundSetup(arguments.template, getattr(arguments, "beacon_table", None), load_settings(arguments)),
    )


def _load(arguments: argparse.Namespace, run: Run) -> Recording:
    recording = gather_recording(arguments, run, ping_sources(run, arguments.topic))
    params = given_params(arguments)
    params.update(options.given_settings(arguments, Water))
    if recording.from_ranges:
        params["range_speed"] = range_speed(arguments)
    if "beacon_table" in arguments:
        if device := given_device(arguments):
            cast("DeviceRun", run).site.warn_of_unit(arguments.beacon_table, device.settings)
        if recording.from_ranges:
            _warn_of_latencies(arguments.beacon_table, load_settings(arguments).propagation_speed)
    return recording


def _warn_of_latencies(beacons: Beacons, speed: float) -> None:
    """A latency is taken off a range too, which is how a calibration corrects its bias."""
    if (most := beacons.latencies.max() * speed / 2) > _LARGEST_RANGE_BIAS:
        _log.warning(
            "the beacons' latencies take up to %.3g m off each range; if the ranges already allow for them, zero them",
            most,
        )
