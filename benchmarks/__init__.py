"""Measurements of speed, memory and accuracy, each beside a peer in the same run. See `make bench`."""

import os

# Everything is measured on one core. This has to be said before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
