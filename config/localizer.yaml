# What a car usually needs to set. docs/parameters.md lists the rest.
# `/**` applies in any namespace. `tdloc locate --params` reads this file too.
/**:
  ros__parameters:
    beacons_file: hall.csv      # relative to this file
    propagation_speed: 343.0    # m/s: sound in air at 20 °C
    delay_sigma: 7.94e-5        # s; `tdloc calibrate` measures it
    dimensions: 2
    height: 0.0                 # m, the transducer's z in the beacons' frame
    max_speed: 3.0              # m/s, roughly
    max_acceleration: 3.0       # m/s², roughly
    offset_x: 0.0               # m from base_link to the transducer; leave at 0 to use TF
    offset_y: 0.0
