"""The water layer's reverberation: its period and strength, and its inverse."""
