"""Finds the stations of a survey in its headers, and sums over the traces of each station."""
