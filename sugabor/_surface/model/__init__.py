"""A surface-consistent model: its arrays, its file, and the operators that are made from it."""
