"""Estimates the wavelet by smoothing Gabor magnitudes."""
