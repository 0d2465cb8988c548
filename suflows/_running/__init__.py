"""Runs a job over blocks of traces on this machine."""
