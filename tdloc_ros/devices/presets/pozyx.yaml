# Pozyx, through the drivers that publish gtec_msgs. Ids are in decimal: 0x6e31 is 28209.
propagation_speed: 299792458
one_way: false
range_sigma: 0.1                # m
range_unit: mm
messages:
  gtec_msgs/Ranging:
    range_field: range
    id_field: anchor_id
    tag_field: tag_id
  gtec_msgs/PozyxRanging:
    range_field: range
    id_field: destination_id
    tag_field: origin_id
