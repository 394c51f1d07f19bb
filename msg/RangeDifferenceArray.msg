# The differences of one moment, in any pairs of beacons.

# stamp: when they were measured. frame_id: the antenna's frame.
std_msgs/Header header

# In m/s; 0 = use the localizer's propagation_speed.
float64 propagation_speed

RangeDifference[] differences
