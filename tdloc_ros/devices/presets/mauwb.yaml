# Makerfabs' MaUWB: the AT+RANGE lines of a tag, or those of an anchor, which reports every tag.
# Firmware that sends no `ancid` has its anchors named by their place in the list.
propagation_speed: 299792458
one_way: false
range_sigma: 0.1                # m
line_format: 'AT\+RANGE=tid:(?P<tag>\d+),.*?range:\((?P<range>[-\d.,]+)\)(?:.*ancid:\((?P<id>[-\d,]+)\)|(?!.*anc))'
range_unit: cm
port: /dev/ttyACM0
baud_rate: 115200
