# The range-only observations of MRPT, the Mobile Robot Programming Toolkit.
# The message does not name its medium. This is radio; for sound, change the first three values.
propagation_speed: 299792458
one_way: false
range_sigma: 0.1                # m
messages:
  ObservationRangeBeacon:
    range_field: sensed_data[].range
    id_field: sensed_data[].id
    filter: sensed_data[].id!=-1  # a beacon that was not identified
