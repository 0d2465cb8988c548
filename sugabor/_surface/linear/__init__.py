"""The presets' solver: sugabor's estimate for the whole survey, then least squares by station."""
