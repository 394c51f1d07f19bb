"""What the beacons give: delays, range differences and arrival times."""

from typing import Any

from tdloc_ros.messages.context import Context
from tdloc_ros.messages.fields import stamp_of
from tdloc_ros.model.inputs import NANOSECONDS, AnyPing, Arrival, Arrivals, Difference, Differences, Echo, Ping

DELAYS_TYPE = "tdloc_ros/msg/TimeDelayArray"
DIFFERENCES_TYPE = "tdloc_ros/msg/RangeDifferenceArray"
ARRIVALS_TYPE = "tdloc_ros/msg/ArrivalTimeArray"

# The fields of msg/*.msg, which a pip install does not have. A test keeps the two alike.
DEFINITIONS = {
    "tdloc_ros/msg/TimeDelay": "string beacon_id\nfloat64 delay\nfloat64 variance",
    "tdloc_ros/msg/RangeDifference": "string beacon_id\nstring reference_id\nfloat64 difference\nfloat64 variance",
    "tdloc_ros/msg/ArrivalTime": "string beacon_id\nfloat64 time\nfloat64 variance",
    DELAYS_TYPE: "std_msgs/Header header\nfloat64 propagation_speed\nTimeDelay[] delays",
    DIFFERENCES_TYPE: "std_msgs/Header header\nfloat64 propagation_speed\nRangeDifference[] differences",
    ARRIVALS_TYPE: "std_msgs/Header header\nfloat64 propagation_speed\nArrivalTime[] arrivals",
}


def decode_ping(message: Any, context: Context) -> Ping:
    """From a `TimeDelayArray`."""
    echoes = [Echo(each.beacon_id, each.delay, each.variance) for each in message.delays]
    return Ping(stamp_of(message), echoes, message.propagation_speed, context.sensor_frame(message.header.frame_id))


def encode_ping(ping: Ping, context: Context) -> Any:
    """As a `TimeDelayArray`."""
    message = _array(DELAYS_TYPE, without_offset(ping), context)
    for echo in ping.echoes:
        element = _element("tdloc_ros/msg/TimeDelay", echo, context)
        element.delay = float(echo.delay)
        message.delays.append(element)
    return message


def without_offset(ping: Ping) -> Ping:
    """Stamped when its delays hold, since a message or a table has no other place for that."""
    return ping._replace(stamp_ns=ping.stamp_ns + round(ping.offset * NANOSECONDS), offset=0.0) if ping.offset else ping


def decode_differences(message: Any, context: Context) -> Differences:
    """From a `RangeDifferenceArray`."""
    pairs = [
        Difference(each.beacon_id, each.reference_id, each.difference, each.variance) for each in message.differences
    ]
    frame = context.sensor_frame(message.header.frame_id)
    return Differences(stamp_of(message), pairs, message.propagation_speed, frame)


def encode_differences(ping: Differences, context: Context) -> Any:
    """As a `RangeDifferenceArray`."""
    message = _array(DIFFERENCES_TYPE, ping, context)
    for pair in ping.differences:
        element = _element("tdloc_ros/msg/RangeDifference", pair, context)
        element.reference_id = str(pair.reference)
        element.difference = float(pair.difference)
        message.differences.append(element)
    return message


def decode_arrivals(message: Any, context: Context) -> Arrivals:
    """From an `ArrivalTimeArray`."""
    arrivals = [Arrival(each.beacon_id, each.time, each.variance) for each in message.arrivals]
    frame = context.sensor_frame(message.header.frame_id)
    return Arrivals(stamp_of(message), arrivals, message.propagation_speed, frame)


def encode_arrivals(ping: Arrivals, context: Context) -> Any:
    """As an `ArrivalTimeArray`."""
    message = _array(ARRIVALS_TYPE, ping, context)
    for arrival in ping.arrivals:
        element = _element("tdloc_ros/msg/ArrivalTime", arrival, context)
        element.time = float(arrival.time)
        message.arrivals.append(element)
    return message


def _array(message_type: str, ping: AnyPing, context: Context) -> Any:
    message = context.stamped(message_type, ping.stamp_ns, ping.transducer)
    message.propagation_speed = float(ping.propagation_speed)
    return message


def _element(message_type: str, measurement: Echo | Difference | Arrival, context: Context) -> Any:
    element = context.blank(message_type)
    element.beacon_id = str(measurement.beacon)
    element.variance = float(measurement.variance)
    return element
