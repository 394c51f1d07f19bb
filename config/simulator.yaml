# A hard day in the hall, for sim.launch.py's sim_params. docs/parameters.md lists the rest.
/**:
  ros__parameters:
    trajectory: shuttle         # forward, stand, reverse
    dropout: 0.1                # a tenth of the echoes are lost
    multipath: 0.1              # and a tenth come late
    wheel_scale_error: 0.02
    gyro_bias: 0.01             # rad/s
