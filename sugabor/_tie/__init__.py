"""The tie of a stack to a well: its phase, shift and drift, and how far to believe them."""
