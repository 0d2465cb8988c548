"""Checkshots: from a table of depth and time to the seismic time of a log."""
