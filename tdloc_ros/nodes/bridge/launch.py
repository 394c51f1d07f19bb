"""What the launch arguments for a device mean. This module imports without ROS, and raises `InputError`."""

from collections.abc import Mapping

from tdloc_ros.devices.device import Device
from tdloc_ros.devices.settings import BEACONS_TOPIC, DeviceSettings
from tdloc_ros.model.settings import Settings

REPLAY = "tdloc_ros_replay"  # set by replay, whose bag holds pings already: it needs only the medium and the noise
_ARGUMENTS = ("device", "port", "topic", "tag", "frame_id", "id_field", "range_field")


def device_defaults(arguments: Mapping[str, str], stated: Mapping[str, object]) -> dict[str, object]:
    """What the device adds to the localizer's parameters: its medium, its noise and where its beacons come from."""
    if not (device := _device(arguments)):
        return {}
    values: dict[str, object] = {**device.localizer_defaults(stated)}
    if device.may_send_beacons and not (
        stated.get("beacons_file") or stated.get("beacons_topic") or REPLAY in arguments
    ):
        values["beacons_topic"] = BEACONS_TOPIC
    return values


def bridge_parameters(arguments: Mapping[str, str], of_localizer: Mapping[str, object]) -> dict[str, object]:
    """Empty if there is no device, and so no bridge."""
    if REPLAY in arguments or not (device := _device(arguments)):
        return {}
    values: dict[str, object] = {**_given(arguments)}
    if device.path:
        values["device"] = str(device.path)
    speed = of_localizer.get("range_speed") or of_localizer.get("propagation_speed", Settings.propagation_speed)
    return values | {"range_speed": speed} | {name: bool(of_localizer.get(name)) for name in ("use_sim_time", "fleet")}


def _given(arguments: Mapping[str, str]) -> dict[str, str]:
    return {name: arguments[name] for name in _ARGUMENTS if arguments.get(name)}


def _device(arguments: Mapping[str, str]) -> Device | None:
    """A launch file that includes ours passes on its own `port` or `topic`, so those alone start nothing."""
    given = _given(arguments)
    if not given.keys() & {"device", "range_field", "id_field"}:
        return None
    device = Device(given.get("device", ""), {name: given[name] for name in given if name in DeviceSettings.specs()})
    device.check_live(given.get("port", device.bridge_settings.port))
    return device
