"""One fix from one set of echoes, with no initial guess."""
