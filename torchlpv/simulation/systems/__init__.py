"""Example systems. Each module defines `SYSTEM`, and is found by its name."""
