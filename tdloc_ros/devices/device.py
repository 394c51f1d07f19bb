"""A preset, with the user's own settings on top."""

import difflib
import re
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path

import yaml

from tdloc_ros.devices.fields import loosely
from tdloc_ros.devices.lines import line_reader
from tdloc_ros.devices.messages import MessageReader
from tdloc_ros.devices.settings import PRESETS, BridgeSettings, DeviceSettings, preset_names
from tdloc_ros.files.yaml import read_yaml
from tdloc_ros.model.declare import Spec, Value
from tdloc_ros.model.errors import InputError, SettingError
from tdloc_ros.model.settings import Settings

_OTHER_NAMES = {"nooploop": "linktrack", "crazyflie": "loco", "sensor_msgs/range": "range"}
_LINE_FORMAT = re.compile(r"(?m)^line_format:.*(\n .*)*")  # in a preset; parsing them whole would slow every start
_SPEED_OF_LIGHT = 299_792_458.0  # m/s


class Device:
    """`name` is that of a preset, or its path, or empty for none. `given` are values of `DeviceSettings`.

    A preset holds settings of the localizer, of the device and of the bridge side by side. Under `messages`, it adds
    those of the device that belong to one type of message. Raises `InputError`.
    """

    def __init__(self, name: str = "", given: Mapping[str, object] | None = None) -> None:
        self._given = dict(given or {})
        self.path = _find(name) if name else None
        self._values, self._by_type = _read(self.path) if self.path else ({}, {})
        self.settings = self._layered({}, self._given)
        self.bridge_settings = BridgeSettings().changed(**_share(self._values, BridgeSettings.specs()))
        self.message_types = [kind for kind, values in self._by_type.items() if "range_field" in values]
        for settings in (self.settings, *(self._layered(values, self._given) for values in self._by_type.values())):
            MessageReader(settings)  # a malformed path or pattern is refused now, not when a message comes
        if self.settings.line_format:
            line_reader(self.settings.line_format)

    def localizer_defaults(self, stated: Collection[str]) -> dict[str, Value]:
        """The medium and the noise, but for what the user has `stated`.

        Ranges with no word on either are taken for radio. Its wider noise does no harm to sound, where the reverse
        would reject most ranges.
        """
        values = _share(self._values, Settings.specs())
        says_medium = {"propagation_speed", "delay_sigma", "one_way"} & {*stated, *values}
        if not says_medium and self.settings.unit.is_length:
            values["propagation_speed"] = self.speed
        if "delay_sigma" in stated:
            values.pop("range_sigma", None)  # which would stand in for it
        return {name: value for name, value in values.items() if name not in stated}

    @property
    def speed(self) -> float:
        """m/s, the signal's, if the user says nothing of it."""
        return float(self._values.get("propagation_speed", _SPEED_OF_LIGHT))

    @property
    def may_send_beacons(self) -> bool:
        """Whether a beacon table can be done without."""
        line_format = self.settings.line_format
        in_lines = line_format.lower() in ("dwm1001", "marvelmind") or "(?P<x>" in line_format
        in_messages = any("position_fields" in values for values in self._by_type.values())
        return in_lines or in_messages or bool(self.settings.position_fields)

    def check_live(self, port: str) -> None:
        """Refuse a bridge that would have nothing to read. It reads the port if there is one, and else topics."""
        if port and not self.settings.line_format:
            raise SettingError(f"to read {port}, `line_format` must be set; with a ROS driver, leave out `port`")
        if port and self.settings.line_format.lower() == "marvelmind":
            raise SettingError("a Marvelmind's port does not send text; run its ROS driver, and leave out `port`")
        if not (port or self.settings.topic or self.message_types):
            raise SettingError("there is nothing to read; give `device`, `topic` or `port`")

    def has_ranges_in(self, message_type: str) -> bool:
        """Whether the preset knows of ranges in that type."""
        return "range_field" in self._own(message_type)

    def settings_for(self, message_type: str) -> DeviceSettings:
        """How to read ranges from that type. One that the preset does not know may be a port of its first."""
        first = self._by_type[self.message_types[0]] if self.message_types else {}
        unknown = {} if "range_field" in self._given else first
        return self._layered(self._own(message_type) or unknown, self._given)

    def beacons_in(self, message_type: str) -> DeviceSettings | None:
        """How to read that type, if it holds the beacons' positions and no ranges."""
        own = self._own(message_type)
        return DeviceSettings().changed(**own) if "position_fields" in own and "range_field" not in own else None

    def _own(self, message_type: str) -> Mapping[str, Value]:
        """A preset may leave out the package, since a driver's ports to ROS 2 each rename it."""
        package, name = message_type.partition("/")[0], message_type.rpartition("/")[2]
        spellings = loosely(name), loosely(f"{package}/{name}"), loosely(message_type)
        return next((values for kind, values in self._by_type.items() if loosely(kind) in spellings), {})

    def _layered(self, own: Mapping[str, object], given: Mapping[str, object]) -> DeviceSettings:
        return DeviceSettings().changed(**{**_share(self._values, DeviceSettings.specs()), **own, **given})


@cache
def text_presets() -> dict[str, str]:
    """The `line_format` of each preset that has one."""
    entries = {name: _LINE_FORMAT.search((PRESETS / f"{name}.yaml").read_text("utf-8")) for name in preset_names()}
    return {name: yaml.safe_load(entry[0])["line_format"] for name, entry in entries.items() if entry}


def _find(name: str) -> Path:
    if (preset := _OTHER_NAMES.get(name.lower(), name.lower())) in preset_names():
        return PRESETS / f"{preset}.yaml"
    if (path := Path(name).expanduser()).is_file():
        return path.absolute()
    raise SettingError(
        f"device {name!r} is neither a file nor one of the presets {', '.join(preset_names())}; "
        f"to make your own, copy one from {PRESETS}"
    )


def _read(path: Path) -> tuple[dict[str, Value], dict[str, dict[str, Value]]]:
    """The values that hold throughout, and those of each type of message."""
    nodes = _as_mapping(read_yaml(path), str(path))
    types = _as_mapping(nodes.pop("messages"), f"{path}, messages") if "messages" in nodes else {}
    specs = {**Settings.specs(), **BridgeSettings.specs(), **DeviceSettings.specs()}
    del specs["device"]
    by_type = {
        kind: _checked(_as_mapping(own, f"{path}, {kind!r:.40}"), DeviceSettings.specs(), path)
        for kind, own in types.items()
    }
    return _checked(nodes, specs, path), by_type


def _as_mapping(node: yaml.Node | None, where: str) -> dict[str, yaml.Node]:
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f"{where}: expected lines of `name: value`")
    return {str(key.value): value for key, value in node.value}


def _checked(nodes: Mapping[str, yaml.Node], specs: Mapping[str, Spec], path: Path) -> dict[str, Value]:
    values = {}
    for name, node in nodes.items():
        try:
            if name not in specs:
                hint = "".join(f"; did you mean {near}?" for near in difflib.get_close_matches(name, specs, 1))
                raise SettingError(f"{name!r:.40} cannot be set here{hint}")
            if not isinstance(node, yaml.ScalarNode):
                raise SettingError(f"{name} takes one value; write several with commas, and no brackets")
            values[name] = specs[name].parse(node.value)
        except SettingError as error:
            raise SettingError(f"{path}, row {node.start_mark.line + 1}: {error}") from None
    return values


def _share(values: Mapping[str, Value], specs: Mapping[str, Spec]) -> dict[str, Value]:
    return {name: value for name, value in values.items() if name in specs}
