"""Publishing on /diagnostics."""

from collections.abc import Iterable, Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from tdloc_ros.nodes.topics import advertise

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

Status = tuple[str, bytes, str, Mapping[str, object]]  # subject, level, message and figures


class StatusOutput:
    def __init__(self, node: Node) -> None:
        self._publisher = advertise(node, DiagnosticArray, "/diagnostics")
        self._clock, self._name = node.get_clock(), node.get_fully_qualified_name().lstrip("/")

    @property
    def wanted(self) -> bool:
        return self._publisher.get_subscription_count() > 0

    def publish(self, statuses: Iterable[Status]) -> None:
        message = DiagnosticArray(status=[self._message(*status) for status in statuses])
        message.header.stamp = self._clock.now().to_msg()
        self._publisher.publish(message)

    def _message(self, subject: str, level: bytes, text: str, figures: Mapping[str, object]) -> DiagnosticStatus:
        pairs = [KeyValue(key=key, value=_text(value)) for key, value in figures.items()]
        name = f"{self._name}: {subject}"
        return DiagnosticStatus(level=level, name=name, message=text, hardware_id=self._name, values=pairs)


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
