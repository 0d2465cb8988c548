"""The options and the work of each filter, with no argv and no printing."""
