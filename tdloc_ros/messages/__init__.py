"""Serialized ROS messages to and from the model, for topics and bags alike. Neither ROS nor `rosbags` is needed."""
