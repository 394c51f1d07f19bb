# Bitcraze's Loco positioning in two-way ranging mode, through a custom log topic of Crazyswarm2.
# Log ranging.distance0, ranging.distance1 and so on, in that order: an anchor's id is its place in the list.
# A log block holds six floats, so for eight anchors make two, and list both topics: topic:=/cf1/low,/cf1/high.
propagation_speed: 299792458
one_way: false
range_sigma: 0.15               # m
dimensions: 3
messages:
  LogDataGeneric:
    range_field: values[]
