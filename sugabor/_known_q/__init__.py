"""Q that is given, not fitted: its file, its interpolation, and the filter that undoes it."""
