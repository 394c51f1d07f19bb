# The arrivals of one pulse whose transmit time is unknown.

# stamp: near the transmit time. frame_id: the emitter's frame.
std_msgs/Header header

# In m/s; 0 = use the localizer's propagation_speed.
float64 propagation_speed

ArrivalTime[] arrivals
