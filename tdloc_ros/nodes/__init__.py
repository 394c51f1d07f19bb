"""The ROS 2 nodes: the only code that imports ROS. Their interface is topics and parameters, not Python names."""
