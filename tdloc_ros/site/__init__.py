"""Tools for a site: plan its beacons, and calibrate them from a drive."""
