"""The accuracy benchmark: its cases, how a run is scored, and the comparison with a stored reference."""
