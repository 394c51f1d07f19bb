import os

import pytest

rclpy = pytest.importorskip("rclpy")

from tdloc_ros.nodes.process import keep_traffic_local  # noqa: E402


def test_a_domain_that_has_a_node_is_passed_over(monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    own = os.environ["ROS_DOMAIN_ID"]
    first = keep_traffic_local()
    os.environ["ROS_DOMAIN_ID"] = own

    context = rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=first)
    node = rclpy.create_node("occupant", context=context)
    try:
        assert keep_traffic_local() != first
    finally:
        node.destroy_node()
        rclpy.shutdown(context=context)
