"""Declared settings as ROS parameters."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, Generic, TypeVar

import yaml
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from tdloc_ros.model.declare import OF_EVERY_NODE, Declared, Spec, refuse_typo
from tdloc_ros.model.errors import InputError, SettingError

Core = TypeVar("Core", bound=Declared)
Own = TypeVar("Own", bound=Declared)

_OF_THE_BRIDGE = ("range_speed",)  # `tdloc calibrate` writes it in the same section as the localizer's


class Parameters(Generic[Core, Own]):
    """The library's settings (`core`) and the node's (`own`), kept in step with the node's parameters.

    The node must be made with `automatically_declare_parameters_from_overrides`, since nothing else shows which
    names the user gave. Raises `SettingError`.
    """

    def __init__(self, node: Node, core: Core, own: Own) -> None:
        self.core, self.own = core, own
        self._node = node
        self._specs = {**core.specs(), **own.specs()}
        declared: dict[str, Any] = node.get_parameters_by_prefix("")  # Parameters, whatever rclpy's annotation says
        given = {name: each.value for name, each in declared.items()}
        if not isinstance(given["use_sim_time"], bool):
            raise SettingError(f"use_sim_time must be true or false, not {given['use_sim_time']!r}")
        given = {name: value for name, value in given.items() if not OF_EVERY_NODE.fullmatch(name)}
        self._report_unknown([name for name in given if name not in self._specs and name not in _OF_THE_BRIDGE])
        self.core, self.own = self._changed(given)

        for name in given:
            node.undeclare_parameter(name)
        for group in (self.core, self.own):
            for name, spec in group.specs().items():
                node.declare_parameter(name, getattr(group, name), _describe(spec), ignore_override=True)

    def on_change(self, apply: Callable[[Core, Own, set[str]], None]) -> None:
        """Take changes at run time: all of a request or none.

        `apply` gets the new settings and the names that were set. It may refuse by raising `InputError`.
        """

        def consider(parameters: list[Parameter]) -> SetParametersResult:
            given = {each.name: each.value for each in parameters if each.name in self._specs}
            try:
                values = {name: self._specs[name].parse(value) for name, value in given.items()}
                for name, value in values.items():
                    if not self._specs[name].live and value != self._node.get_parameter(name).value:
                        raise SettingError(f"{name} cannot change while the node runs; set it at start-up")
                core, own = self._changed(values)
                apply(core, own, set(values))
            except InputError as error:
                self._node.get_logger().warning(f"change refused: {error}")
                return SetParametersResult(successful=False, reason=str(error))
            self.core, self.own = core, own
            # rclpy stores what is in this list, and Humble has no other way to keep `2` from becoming an integer.
            parameters[:] = [Parameter(p.name, value=values[p.name]) if p.name in values else p for p in parameters]
            return SetParametersResult(successful=True)

        self._node.add_on_set_parameters_callback(consider)

    def _changed(self, values: Mapping[str, object]) -> tuple[Core, Own]:
        def share(group: Declared) -> dict[str, object]:
            return {name: value for name, value in values.items() if name in group.specs()}

        return self.core.changed(**share(self.core)), self.own.changed(**share(self.own))

    def _report_unknown(self, names: Sequence[str]) -> None:
        for name in names:
            refuse_typo(name, self._specs)
        if names:
            self._node.get_logger().warning(f"ignored, as this node has no such parameter: {', '.join(names)}")


def _describe(spec: Spec) -> ParameterDescriptor:
    """Typing is left to the `Spec`, which takes `343` for a double and says why it refuses a value."""
    limits = filter(None, [spec.allowed, "" if spec.live else "set at start-up only"])
    return ParameterDescriptor(
        description=spec.help + (f" [{spec.unit}]" if spec.unit else ""),
        additional_constraints="; ".join(limits),
        dynamic_typing=True,
    )


def find_beacons_file(value: str) -> Path:
    """Where `beacons_file` points: beside the parameter file that gave it, else from the working directory."""
    path = Path(value).expanduser()
    for flag, argument in reversed(list(pairwise(sys.argv))):
        if flag in ("-p", "--param") and argument.endswith(f"beacons_file:={value}"):
            break
        if flag == "--params-file" and value in _beacons_files(_load(Path(argument))):
            beside = Path(argument).absolute().parent / path
            # launch puts the parameters that it was given in a temporary file, with nothing beside it.
            return path if path.exists() and not beside.exists() else beside
    return path


def _load(path: Path) -> object:
    try:
        return yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError):  # rcl has accepted the file, so this is no reason to stop
        return None


def _beacons_files(tree: object) -> Iterator[object]:
    for key, value in tree.items() if isinstance(tree, dict) else ():
        yield from [value] if key == "beacons_file" else _beacons_files(value)
