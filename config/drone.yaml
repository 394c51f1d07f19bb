# A drone with an ultra-wideband radio and an IMU, in a 10 × 8 × 4 m cage. See docs/guides/drone.md.
/**/localizer:
  ros__parameters:
    beacons_file: cage.csv      # at two heights, so that z is seen as well as x and y
    dimensions: 3
    propagation_speed: 299702547.0    # m/s: radio in air
    range_sigma: 0.05           # m; `tdloc calibrate` measures it
    max_speed: 5.0              # m/s, roughly
    max_acceleration: 5.0       # m/s², roughly
    output_rate: 50.0           # Hz; the IMU carries the estimate between pings

# Only to try it with no drone: sim.launch.py takes this file as sim_params too.
/**/simulator:
  ros__parameters:
    trajectory: drone
    propagation_speed: 299702547.0
    range_sigma: 0.05
    odometry_rate: 0.0
    transducers: antenna=0,0,0.15               # on a mast
    imu_rate: 200.0
    imu_mount: 0.02,0,0,3.14159265,0,0          # upside down, as a flight controller's axes are
    imu_accel_bias: 0.05        # m/s²
    imu_gyro_bias: 0.005        # rad/s
