"""A model as a linear parameter-varying (LPV) system, and its linearisations with their uncertainty."""
