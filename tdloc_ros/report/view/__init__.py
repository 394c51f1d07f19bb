"""The interactive page: one set of charts, filled from a recording or from a live source."""
