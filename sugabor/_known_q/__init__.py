"""A Q that the user gives: the layers file, its interpolation, and the inverse-Q filter."""
