"""Solves for the stations' terms with no preset, and measures the water layer under each source."""
