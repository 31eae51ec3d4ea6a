"""Timings, each as a ratio that is measured side by side in one run."""
