# A Qorvo DWM3000 on an ESP32, through dwm3000_ros on the node that starts the ranging.
propagation_speed: 299792458
one_way: false
range_sigma: 0.1                # m, as the maker states
messages:
  dwm3000_msgs/UWBRange:
    range_field: range
    id_field: source_id
    tag_field: destination_id
