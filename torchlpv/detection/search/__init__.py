"""Choosing a structure by evidence: the components of f, the greedy search and the final fit."""
