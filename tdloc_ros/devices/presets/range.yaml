# sensor_msgs/Range, with a topic for each beacon. The id is what * stands for in `topic`, such as /uwb/*/range.
# Where the frame names the beacon, add `id_field: header.frame_id`.
# The message does not name radio as a medium. This is radio; for sound, change the first three values.
propagation_speed: 299792458
one_way: false
range_sigma: 0.1                # m
topic: "*"
messages:
  sensor_msgs/Range:
    range_field: range
    limit_fields: min_range, max_range
    variance_field: variance?   # Humble's message has none
