"""Write docs/parameters.md from the declared settings: `scripts/in-ros python scripts/document_parameters.py`."""

from collections.abc import Iterable
from pathlib import Path

from tdloc_ros.audio.settings import SoundSettings
from tdloc_ros.devices.settings import BridgeSettings, DeviceSettings
from tdloc_ros.messages.pressure import Water
from tdloc_ros.model.declare import Declared, Spec
from tdloc_ros.model.geodesy import OriginSettings
from tdloc_ros.model.settings import Settings
from tdloc_ros.nodes.settings import NodeSettings, PlayerSettings, SimNodeSettings
from tdloc_ros.sim.settings import SimSettings

PAGE = Path(__file__).parents[1] / "docs" / "parameters.md"

INTRODUCTION = """\
<!-- Written by scripts/document_parameters.py. Change the settings' declarations, and run it again. -->

# Parameters

A setting has one name as a ROS parameter (`-p max_speed:=2`), in a parameter file, and in Python
(`Settings(max_speed=2)`). Its `tdloc` flag has dashes: `--max-speed 2`, `--no-tracking`.
[`config/`](../config) holds example files.

A **live** parameter can change while the node runs: `ros2 param set /localizer max_speed 2`. An invalid value is
refused with the reason, and the old one stays.
"""

FIRST = [
    *("beacons_file", "propagation_speed", "one_way", "range_sigma"),
    *("dimensions", "height", "side"),
    *("max_speed", "max_acceleration", "output_rate"),
]
OF_THE_SOLVER = [
    *("method", "penalty", "backend", "eta", "alpha", "gamma", "delta", "epsilon"),
    *("confidence", "speed_prior", "refine", "reject_outliers", "window"),
]


def specs(*groups: type[Declared], without: Iterable[str] = ()) -> list[Spec]:
    left_out = set(without)
    return [spec for group in groups for name, spec in group.specs().items() if name not in left_out]


def named(names: Iterable[str]) -> list[Spec]:
    of_localizer = {**Settings.specs(), **NodeSettings.specs()}
    return [of_localizer[name] for name in names]


OF_THE_SITE = [*OriginSettings.specs(), *Water.specs()]
SECTIONS = [
    (
        "Start here",
        "Most sites need only these. `beacons_file` and `output_rate` are the node's; `tdloc` takes `--beacons`.",
        named(FIRST),
    ),
    (
        "Localizer",
        "For the `localizer` node, and for every command that tracks.",
        specs(Settings, OriginSettings, Water, without=[*FIRST, *OF_THE_SOLVER]),
    ),
    ("Localizer node", "For the node alone.", specs(NodeSettings, without=[*FIRST, *OF_THE_SITE])),
    (
        "Device",
        "For the `bridge` node, and for `tdloc` on a [device's](guides/devices.md) bag or log.",
        specs(DeviceSettings),
    ),
    ("Bridge node", "For the node alone.", specs(BridgeSettings)),
    (
        "Sound",
        "For the [`sound` node](guides/sound.md), which also takes the localizer's speed and noise.",
        specs(SoundSettings),
    ),
    ("Simulator", "For the `simulator` node and `tdloc simulate`.", specs(SimSettings)),
    (
        "Simulator node",
        "For the node alone. It also takes the localizer's origin and water.",
        specs(SimNodeSettings, without=OF_THE_SITE),
    ),
    ("Player node", "`replay.launch.py` sets these from [its arguments](launch.md).", specs(PlayerSettings)),
    (
        "Solver",
        "The localizer's settings for [one fix](method.md). Their defaults seldom need a change.",
        named(OF_THE_SOLVER),
    ),
]


def render() -> str:
    sections = (f"## {title}\n\n{use}\n\n{table(rows)}" for title, use, rows in SECTIONS)
    return "\n".join([INTRODUCTION, *sections])


def table(settings: Iterable[Spec]) -> str:
    rows = [["Name", "Default", "Meaning", "Values", "Live"], ["---"] * 5]
    for spec in settings:
        default = f"{literal(spec.default)} {spec.unit}".strip()
        meaning = spec.help.replace("|", r"\|").replace("*", r"\*")
        rows.append(
            [f"`{spec.name}`", default, meaning, spec.allowed or " ".join(spec.parts), "yes" if spec.live else ""]
        )
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def literal(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value) or '""'
    return f"`{text}`"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
