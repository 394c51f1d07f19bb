# Bitcraze's Loco positioning in TDoA2 mode, through custom log topics of Crazyswarm2.
# Log tdoa2.d7-0, tdoa2.d0-1 and so on to tdoa2.d6-7, in that order: d7-0 is the distance to 0 less that to 7.
# A log block holds six floats, so make two, and list both topics: topic:=/cf1/low,/cf1/high.
propagation_speed: 299792458
one_way: false
range_sigma: 0.15               # m, as the firmware assumes
dimensions: 3
messages:
  LogDataGeneric:
    range_field: values[]
    reference_ids: 7, 0, 1, 2, 3, 4, 5, 6
