"""Putting the records of a pair on one clock."""
