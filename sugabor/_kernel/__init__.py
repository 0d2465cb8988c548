"""The Gabor transform, and the operator that any design becomes."""
