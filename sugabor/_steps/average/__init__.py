"""Step 2, average: Gabor spectra and coherence, over a gather and a running window."""
