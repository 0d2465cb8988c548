"""Estimates the wavelet by source, receiver, midpoint and offset."""
