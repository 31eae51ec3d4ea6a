"""The figures, each in a file of its own. `drawing` gathers those of a result, and `style` is their look."""
