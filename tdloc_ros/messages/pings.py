"""What the beacons give: delays, range differences and arrival times."""

from tdloc_ros.messages.cdr import Reader, Writer
from tdloc_ros.messages.context import Context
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


def decode_ping(message: Reader, context: Context) -> Ping:
    """From a `TimeDelayArray`."""
    stamp_ns, frame, speed, count = read_start(message)
    echoes = [Echo(message.text(), *message.read("2d")) for _ in range(count)]
    return Ping(stamp_ns, echoes, speed, context.sensor_frame(frame))


def encode_ping(ping: Ping, context: Context) -> bytes:
    """As a `TimeDelayArray`."""
    message = _write_start(without_offset(ping), len(ping.echoes), context)
    for echo in ping.echoes:
        message.text(str(echo.beacon))
        message.write("2d", echo.delay, echo.variance)
    return message.data()


def without_offset(ping: Ping) -> Ping:
    """Stamped when its delays hold, since a message or a table has no other place for that."""
    return ping._replace(stamp_ns=ping.stamp_ns + round(ping.offset * NANOSECONDS), offset=0.0) if ping.offset else ping


def decode_differences(message: Reader, context: Context) -> Differences:
    """From a `RangeDifferenceArray`."""
    stamp_ns, frame, speed, count = read_start(message)
    pairs = [Difference(message.text(), message.text(), *message.read("2d")) for _ in range(count)]
    return Differences(stamp_ns, pairs, speed, context.sensor_frame(frame))


def encode_differences(ping: Differences, context: Context) -> bytes:
    """As a `RangeDifferenceArray`."""
    message = _write_start(ping, len(ping.differences), context)
    for pair in ping.differences:
        message.text(str(pair.beacon))
        message.text(str(pair.reference))
        message.write("2d", pair.difference, pair.variance)
    return message.data()


def decode_arrivals(message: Reader, context: Context) -> Arrivals:
    """From an `ArrivalTimeArray`."""
    stamp_ns, frame, speed, count = read_start(message)
    arrivals = [Arrival(message.text(), *message.read("2d")) for _ in range(count)]
    return Arrivals(stamp_ns, arrivals, speed, context.sensor_frame(frame))


def encode_arrivals(ping: Arrivals, context: Context) -> bytes:
    """As an `ArrivalTimeArray`."""
    message = _write_start(ping, len(ping.arrivals), context)
    for arrival in ping.arrivals:
        message.text(str(arrival.beacon))
        message.write("2d", arrival.time, arrival.variance)
    return message.data()


def read_start(message: Reader) -> tuple[int, str, float, int]:
    """The stamp, the frame, the propagation speed and the number of measurements, with which all three begin."""
    stamp_ns, frame = message.header()
    (speed,) = message.read("d")
    return stamp_ns, frame, speed, message.count()


def _write_start(ping: AnyPing, count: int, context: Context) -> Writer:
    message = Writer(ping.stamp_ns, context.frame_id(ping.transducer))
    message.write("d", ping.propagation_speed)
    message.write("I", count)
    return message
