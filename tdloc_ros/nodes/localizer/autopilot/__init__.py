"""The position for an autopilot: through MAVROS, or as a GPS receiver would send it."""
