"""The inner loops in C, for where they could be built."""
