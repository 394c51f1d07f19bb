"""Many pings: the filter, odometry fusion, the smoother, and the `Localizer` that ties them together."""
