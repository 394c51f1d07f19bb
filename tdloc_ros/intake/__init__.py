"""Clocks, mounts, repeats and order: decided once, for every consumer of the inputs."""
