# A Qorvo (Decawave) DWM1001 tag with its stock firmware: the lines of its shell's `les` or `lec` command.
propagation_speed: 299792458
one_way: false
range_sigma: 0.1                # m, as the maker states
line_format: dwm1001
line_period: 0.1                # s, at its highest update rate; only a log with no stamps needs it
port: /dev/ttyACM0
baud_rate: 115200
wake: '\r\r|lec\r'              # two returns open the shell
