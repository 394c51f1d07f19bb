"""ROS 2 bags without ROS, through the optional `rosbags` package. `files.recording` is the way in."""
