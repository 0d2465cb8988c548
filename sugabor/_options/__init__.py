"""The parameters that the filters have in common, and the presets that set them."""
