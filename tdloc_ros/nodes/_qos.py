"""Quality of service. Best-effort inputs match any publisher, and reliable outputs match any subscriber."""

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

# Sensor-data QoS, with a queue that outlasts a busy moment: its usual five messages are 25 ms at 200 Hz.
INPUT = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT = QoSProfile(depth=200)
NEWEST = QoSProfile(depth=1)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
