"""Choosing a structure by the selectors' quadratic programs."""
