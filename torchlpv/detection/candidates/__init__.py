"""Finished models, each fitted to its free run, and the choice between them on held-out runs."""
