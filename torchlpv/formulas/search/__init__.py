"""Symbolic regression for one block: forms are composed, fitted and scored by their description length."""
