"""Gabor deconvolution of seismic traces."""
