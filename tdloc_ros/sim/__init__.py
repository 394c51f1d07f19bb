"""A simulated vehicle: where it really is, and what its transducers, wheels and IMU would measure."""
