"""The example systems with several outputs."""
