"""Surface-consistent estimates of the wavelet: by source, receiver, midpoint and offset."""
