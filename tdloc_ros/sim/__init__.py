"""A simulated vehicle: where it really is, and what its transducer and wheels would measure."""
