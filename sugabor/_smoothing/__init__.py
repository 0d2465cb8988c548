"""The estimate of the propagating wavelet by smoothing Gabor magnitudes. See `smoothers.py`."""
