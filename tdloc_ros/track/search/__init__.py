"""Which track is right: starts, rival hypotheses, mirror images and integrity."""
