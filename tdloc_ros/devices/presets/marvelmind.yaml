# Marvelmind's ultrasonic beacons: the topics of its ROS driver, or its dashboard's CSV log.
# Switch on the streaming of raw distances in the dashboard.
propagation_speed: 343.0
one_way: true                   # a radio pulse starts the clock
range_sigma: 0.02               # m, as the maker states
line_format: marvelmind
burst: 0.02                     # s; the driver sends up to four ranges at once, a message each
messages:
  BeaconDistance:
    range_field: distance_m
    id_field: address_beacon
    tag_field: address_hedge
    backdate: 0.107             # s; the driver drops the device's own figure, and this is its median in real logs
  BeaconPositionAddressed:
    id_field: address
    position_fields: x_m, y_m, z_m
  beacon_pos_a:                 # its name in ROS 1
    id_field: address
    position_fields: x_m, y_m, z_m
