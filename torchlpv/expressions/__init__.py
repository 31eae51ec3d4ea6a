"""The one definition of a model's functions: a graph, with its parser, printers and machine code."""
