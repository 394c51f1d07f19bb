"""ROS messages to and from the model. Those of `rclpy` and of `rosbags` look alike, so neither is imported."""
