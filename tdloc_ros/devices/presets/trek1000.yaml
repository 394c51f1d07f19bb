# Decawave's TREK1000 and the kits that copy its lines: `mc`, a mask of valid ranges, then those in hexadecimal.
# Anchors are named 0, 1, 2 and so on. The lines `mr` and `ma` hold uncorrected ranges, and those between anchors.
propagation_speed: 299792458
one_way: false
range_sigma: 0.1                # m, as the maker states
line_format: '\bmc (?P<mask>\w\w) (?P<range>(?:[0-9a-f]{8} +){4,8})\w{4} \w\w \w+ [at](?P<tag>\w+):|\bm[ra] \w\w '
range_unit: mm
port: /dev/ttyACM0
baud_rate: 115200
