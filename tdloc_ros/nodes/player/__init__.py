"""The `player` node. Its playlist imports without ROS."""
