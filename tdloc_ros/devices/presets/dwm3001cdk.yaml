# Qorvo's DWM3001CDK with its CLI firmware, as the initiator: a heading, then a line for each responder.
# Start the session yourself, or add your INITF command as `wake`. Ids are as printed, such as 0x0001.
propagation_speed: 299792458
one_way: false
range_sigma: 0.1                # m
line_format: 'mac_address=(?P<id>0x\w+), status="(?:SUCCESS", distance\[cm\]=(?P<range>-?\d+)[\],]|(?!S))|SESSION_INFO_NTF'
range_unit: cm
burst: 0.05                     # s; eight lines take 40 ms on the wire
port: /dev/ttyACM0
baud_rate: 115200
