"""The likelihood fit of the source, Q and the noise to Gabor power. Start at `estimator.py`."""
