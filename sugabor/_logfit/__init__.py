"""The presets' estimate: the source, Q and the noise, from a linear fit to mean log spectra."""
