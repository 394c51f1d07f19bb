"""Time-keeping: stamped data in, steps in order out."""
