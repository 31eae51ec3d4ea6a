"""Fitting a model to the error of its free run, and judging it on samples that it has not seen."""
