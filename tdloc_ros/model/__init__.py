"""What everything else talks about: beacons, pings, estimates, settings and the delay equation."""
