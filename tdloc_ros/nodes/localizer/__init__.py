"""The `localizer` node. Its settings import without ROS."""
