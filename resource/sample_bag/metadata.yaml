rosbag2_bagfile_information:
  version: 5
  compression_format: ''
  compression_mode: ''
  duration:
    nanoseconds: 9980000000
  files:
  - duration:
      nanoseconds: 9980000000
    message_count: 700
    path: sample_bag_0.db3
    starting_time:
      nanoseconds_since_epoch: 1700000000000000000
  message_count: 700
  relative_file_paths:
  - sample_bag_0.db3
  starting_time:
    nanoseconds_since_epoch: 1700000000000000000
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 100
    topic_metadata:
      name: /ground_truth
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
  - message_count: 500
    topic_metadata:
      name: /wheel_odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
  - message_count: 100
    topic_metadata:
      name: /time_delays
      offered_qos_profiles: ''
      serialization_format: cdr
      type: tdloc_ros/msg/TimeDelayArray
