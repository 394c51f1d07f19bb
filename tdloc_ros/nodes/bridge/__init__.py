"""The `bridge` node. Nothing is imported here, so that `launch` can be used without ROS."""
