"""State equations with starting values, for the fit to the free run to take up."""
