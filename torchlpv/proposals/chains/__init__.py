"""Chains of linear blocks and nonlinear elements, grown from the linear model one move at a time."""
