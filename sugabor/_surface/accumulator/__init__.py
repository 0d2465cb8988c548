"""Finds a survey's stations, and sums over the traces of each."""
