"""How far a finished model can be trusted: held-out runs, decisions and diagnostics."""
