"""Files in and out: CSV tables, ROS 2 parameter files and bags. Nothing here needs ROS."""
