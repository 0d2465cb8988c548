"""Solves for the stations' terms, by least squares or by the published averages."""
