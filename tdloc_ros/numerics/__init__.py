"""Least squares, multilateration and rigid alignment, on plain arrays."""
