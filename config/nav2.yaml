# The localizer in AMCL's place. See docs/guides/nav2.md.
/**/localizer:
  ros__parameters:
    map_frame: map
    odom_frame: odom            # these two as in the robot's TF tree
    base_frame: base_link
    publish_tf: true
    output_rate: 20.0           # Hz; map→odom keeps coming between pings and through a short blackout
    transform_tolerance: 0.3    # s; dated ahead, so that Nav2 can look it up at the present time
