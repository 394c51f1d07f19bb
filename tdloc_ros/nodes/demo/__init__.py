"""`python -m tdloc_ros.nodes.demo`: a simulated car, localized over ROS 2 and scored against the truth."""
