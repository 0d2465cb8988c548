"""Step 1, prepare: find the gathers, screen their traces, find the sea floor, and gate."""
