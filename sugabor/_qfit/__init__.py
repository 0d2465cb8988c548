"""Estimates the wavelet, Q and the noise by fitting a model of Gabor power."""
