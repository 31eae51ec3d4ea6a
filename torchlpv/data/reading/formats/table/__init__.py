"""Parsing rows and columns of text, for every format that holds a table: CSV, LVM, xlsx and others."""
