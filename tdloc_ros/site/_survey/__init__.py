"""A layout of beacons from echoes alone. `site.survey` runs these steps in order."""
