"""The constant-Q model of Gabor power, and its fits. Nothing here is public Python API."""
