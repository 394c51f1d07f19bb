"""Start tracks from fixes, keep the hypotheses that the echoes allow, and check the leader."""
