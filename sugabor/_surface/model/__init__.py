"""A surface-consistent solution: its arrays, its file and its operators."""
