"""Runs the same jobs on Dask."""
