"""A bundle adjustment of a whole drive's track and its site, which calibration, survey and alignment share."""
