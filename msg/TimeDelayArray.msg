# One transmission from the vehicle, and the echoes that came back.
# Where beacons are polled in turn, send one message for each poll.

# stamp: when the ping was transmitted, not when its last echo or this message arrived.
# frame_id: the transducer's frame.
std_msgs/Header header

# The signal's speed in m/s, if the driver measures it. 0 means: use the localizer's parameter.
float64 propagation_speed

# The echoes heard, in any order, at most 256. Leave out a beacon that did not answer.
TimeDelay[] delays
