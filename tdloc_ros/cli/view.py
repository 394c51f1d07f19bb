"""`tdloc view`: an interactive page on a recording, a serial device or a running node."""

import argparse
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tdloc_ros.cli import loading, options, report
from tdloc_ros.cli.device_options import given_device
from tdloc_ros.devices.live import LiveDevice
from tdloc_ros.model.errors import InputError
from tdloc_ros.model.settings import Settings
from tdloc_ros.report import html
from tdloc_ros.report.analysis import describe
from tdloc_ros.report.view.board import Board
from tdloc_ros.report.view.floor_map import FloorMap, read_floor_map
from tdloc_ros.report.view.page import render_view, require_bokeh
from tdloc_ros.report.view.scene import encode_scene
from tdloc_ros.report.view.server import parse_address, serving

_EXAMPLES = """
    tdloc view run --params run/params.yaml
    tdloc view my_bag --params site/params.yaml --map maps/hall.yaml -o view.html
    tdloc view /dev/ttyACM0 --device dwm1001 --beacons beacons.csv
    tdloc view --node /localizer
"""


def register(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = options.add_command(subparsers, "view", "watch a recording or a live vehicle in a browser", _EXAMPLES)
    loading.add_recording(parser, required=False)
    parser.add_argument("--node", metavar="NAME", help="watch this running localizer node, in place of a recording")
    parser.add_argument("--map", type=Path, metavar="YAML", help="a Nav2 map to draw underneath")
    report.add_truth_and_tracks(parser)
    options.add_output(parser, "HTML", "write one file, in place of serving the page", required=False)
    words = "where to serve it; any host but this computer lets others see it (default: 127.0.0.1:8765)"
    parser.add_argument("--listen", default="8765", metavar="[HOST:]PORT", help=words)
    parser.add_argument("--baud-rate", type=int, default=0, metavar="N", help="a serial port's (default: the preset's)")
    loading.add_site(parser)


def run(arguments: argparse.Namespace) -> int:
    """Write the page, or serve it until interrupted."""
    if bool(arguments.recording) == bool(arguments.node):
        raise InputError("give either a recording or a serial port, or --node NAME")
    require_bokeh()
    arguments.address = parse_address(arguments.listen)
    floor_map = read_floor_map(arguments.map) if arguments.map else None
    arguments.map_image = floor_map and floor_map.image  # an input, which -o must not replace
    if not (arguments.node or _is_serial_port(arguments.recording)):
        _show_recording(arguments, floor_map)
    elif arguments.output or arguments.truth or arguments.track:
        raise InputError("-o, --truth and --track need a recording; a live source can only be watched")
    elif arguments.node:
        _watch_node(arguments, floor_map)
    else:
        _watch_device(arguments, floor_map)
    return 0


def _is_serial_port(path: Path) -> bool:
    """One that is not plugged in yet counts too."""
    if path == Path("/dev/stdin"):
        return False
    return path.is_char_device() or (path.is_relative_to("/dev") and not path.exists())


def _show_recording(arguments: argparse.Namespace, floor_map: FloorMap | None) -> None:
    if arguments.output:
        report.check_page(arguments)
    beacons, settings = loading.load_site(arguments)
    analyses = report.analyse_recording(arguments, loading.load_recording(arguments), beacons, settings)
    scene = encode_scene(beacons, analyses, describe(analyses))
    page = render_view(arguments.recording.absolute().name, scene, floor_map)
    if arguments.output:
        html.save(arguments.output, page)
        options.sum_up(arguments.output, "an interactive page, which needs no network")
    else:
        with _serve(arguments, page):
            threading.Event().wait()


def _watch_device(arguments: argparse.Namespace, floor_map: FloorMap | None) -> None:
    if not (device := given_device(arguments)):
        raise InputError(f"{arguments.recording} is a serial port, so say what is on it with --device NAME")
    given, port = loading.load_given_beacons(arguments), str(arguments.recording)
    board = Board(given, loading.load_settings(arguments))
    live = LiveDevice(device, port, baud_rate=arguments.baud_rate, range_speed=loading.range_speed(arguments))
    with live, _serve(arguments, render_view(port, None, floor_map), board.encode):
        while True:
            for ping in live.poll():
                board.use_table(given or live.beacons)
                board.add_ping(ping.transducer, ping._replace(transducer=""))
            board.fault = live.trouble


def _watch_node(arguments: argparse.Namespace, floor_map: FloorMap | None) -> None:
    try:
        from tdloc_ros.nodes.view_feed import check_node_name, feed_from_node
    except ImportError as error:
        raise InputError(
            f"--node needs ROS 2 and this package's messages, so source their setup first ({error})"
        ) from None
    if options.given_settings(arguments):
        raise InputError("with --node the settings are the node's own, and no flag changes them")
    name, given = check_node_name(arguments.node), loading.load_given_beacons(arguments)
    board = Board(given, Settings(), tracks=False)
    with _serve(arguments, render_view(name, None, floor_map), board.encode):
        feed_from_node(name, board, given)


@contextmanager
def _serve(arguments: argparse.Namespace, page: str, scene: Callable[[], str] | None = None) -> Iterator[None]:
    """Ctrl-C is the usual way to end it, and so no failure."""
    host, port = arguments.address
    with serving(host, port, page, scene) as url, suppress(KeyboardInterrupt):
        print(f"Open {url} in a browser. Ctrl-C ends this.", flush=True)
        yield
