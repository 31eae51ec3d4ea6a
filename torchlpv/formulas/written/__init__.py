"""Formulas for the unknown functions of the equations that a user wrote."""
