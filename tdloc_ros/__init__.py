"""Position and velocity from round-trip delays to fixed beacons."""

# A ROS build may replace this file with an empty one, so nothing that runs may depend on it.
# In a source tree, the extended path lets `tdloc_ros.msg` be found among the generated files.
from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)
