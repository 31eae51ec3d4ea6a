"""The jobs of a sweep side by side: as text, as CSV and as a page with figures."""
