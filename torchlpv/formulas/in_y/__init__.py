"""Formulas for a detected equation in y and its derivatives."""
