# One file for both nodes: robot_localization's EKF owns map→odom. See docs/guides/robot_localization.md.
/**/localizer:
  ros__parameters:
    map_frame: map
    odom_frame: odom
    base_frame: base_link
    publish_tf: false

/**/ekf_map:
  ros__parameters:
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map
    publish_tf: true
    two_d_mode: true
    frequency: 30.0
    smooth_lagged_data: true    # an estimate arrives a round trip after its stamp
    history_length: 1.0         # s

    # The rows are: x y z, roll pitch yaw, their rates in the same order, and acceleration.
    odom0: odometry
    odom0_config: [true,  true,  false,
                   false, false, true,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    odom0_differential: false
    odom0_relative: false
    odom0_queue_size: 10

    odom1: wheel_odom
    odom1_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, true,
                   false, false, false]
    odom1_queue_size: 10
