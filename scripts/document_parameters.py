"""Write docs/parameters.md from the declared settings: `scripts/in-ros python scripts/document_parameters.py`."""

from collections.abc import Iterable
from pathlib import Path

from tdloc_ros.devices.settings import BridgeSettings, DeviceSettings
from tdloc_ros.model.declare import Declared, Spec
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

SECTIONS: list[tuple[str, str, type[Declared]]] = [
    ("Localizer", "For the `localizer` node, `tdloc locate` and `tdloc calibrate`.", Settings),
    ("Localizer node", "For the node alone.", NodeSettings),
    ("Device", "For the `bridge` node, and for `tdloc` on a [device's](guides/devices.md) bag or log.", DeviceSettings),
    ("Bridge node", "For the node alone.", BridgeSettings),
    ("Simulator", "For the `simulator` node and `tdloc simulate`.", SimSettings),
    ("Simulator node", "For the node alone.", SimNodeSettings),
    ("Player node", "`replay.launch.py` sets these from [its arguments](launch.md).", PlayerSettings),
]


def render() -> str:
    sections = (f"## {title}\n\n{use}\n\n{table(group.specs().values())}" for title, use, group in SECTIONS)
    return "\n".join([INTRODUCTION, *sections])


def table(specs: Iterable[Spec]) -> str:
    rows = [["Name", "Default", "Meaning", "Values", "Live"], ["---"] * 5]
    for spec in specs:
        default = f"{literal(spec.default)} {spec.unit}".strip()
        meaning = spec.help.replace("|", r"\|").replace("*", r"\*")
        rows.append([f"`{spec.name}`", default, meaning, spec.allowed, "yes" if spec.live else ""])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def literal(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value) or '""'
    return f"`{text}`"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
